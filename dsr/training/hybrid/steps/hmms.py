"""Training the server's HMMs: output densities and transitions, learned on what the channel delivers."""

from dataclasses import dataclass

from torch import Tensor

from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import Topology, TreeSettings
from dsr.recognizer.hmm.server import HmmServer
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.search.hmm_layer import HmmLayer
from dsr.training.core.cache import Step
from dsr.training.core.cache_key import architecture, cache_key
from dsr.training.core.ragged import FeatureArchive
from dsr.training.core.trainer import fit
from dsr.training.hybrid.artifacts import (
    Alignment,
    HmmParameters,
    LikelihoodMetrics,
    TrainedHmms,
    likelihood_curve,
    new_layer,
)
from dsr.training.hybrid.baum_welch import Examples, baum_welch, baum_welch_pass, viterbi_pass
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.modules.hmm import HmmModule
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.steps.alignment import align
from dsr.training.hybrid.steps.state_tying import TriphoneContexts, tie_triphones


@dataclass(frozen=True)
class _Result:
    parameters: HmmParameters
    topology: Topology
    curve: list[LikelihoodMetrics]


@dataclass(frozen=True)
class _Model:
    """HMMs in training, and the utterances with their graphs in its topology."""

    layer: HmmLayer
    topology: Topology
    examples: Examples


def train_hmms(
    run: HybridRun, parts: Components, symbols: FeatureArchive, dequantiser: Dequantiser, alignment: Alignment
) -> TrainedHmms:
    """New HMMs: started from the alignment, split into triphones if the config says so, and re-estimated."""
    config = run.config

    def new_model(topology: Topology) -> _Model:
        layer = new_layer(parts.new_acoustic_model(topology), topology, run.engine)
        examples = run.examples("train", symbols.train, parts.compiler.with_topology(topology), dequantiser)
        return _Model(layer, topology, examples)

    def to_triphones(monophones: _Model, settings: TreeSettings, step: Step) -> _Model:
        baum_welch_pass(monophones.layer, monophones.examples, "monophones")
        paths = alignment
        if not paths.is_path:
            name = "monophone alignment"
            paths = align(run, name, step.key, symbols, parts.compiler, lambda: monophones.layer, dequantiser)
        topology, parents = tie_triphones(monophones.layer.acoustic, monophones.examples, paths, settings)
        triphones = new_model(topology)
        triphones.layer.acoustic.clone_from_parents(monophones.layer.acoustic, parents)
        contexts = TriphoneContexts(monophones.topology, topology.across_words)

        def tied_transitions(index: int) -> Tensor:
            return contexts.in_tied_states(paths.frames.train[index], topology)[:, 0].long()

        viterbi_pass(triphones.layer, triphones.examples, tied_transitions)
        return triphones

    def train(step: Step) -> _Result:
        model = new_model(parts.topology)
        viterbi_pass(model.layer, model.examples, alignment.transitions)
        if parts.setup.server_triphones:
            model = to_triphones(model, parts.setup.server_triphones, step)
        curve = _re_estimate(run, model, step)
        return _Result(HmmParameters.of(model.layer), model.topology, curve)

    untrained = architecture(parts.new_acoustic_model(parts.topology))
    inputs = [symbols.key, alignment.frames.key, dequantiser, untrained]
    inputs += [config.topology, config.hmm, run.engine.name, config.seed]
    if config.hmm.method == "gradient":
        inputs.append(config.trainer.cache_inputs)
    cached = run.cache.compute_on_all_ranks("HMMs", inputs, train)
    result = cached.read(_Result)
    compiler = parts.compiler.with_topology(result.topology)
    return TrainedHmms(cached.key, result.parameters, compiler, {"HMMs": result.curve})


def _re_estimate(run: HybridRun, model: _Model, step: Step) -> list[LikelihoodMetrics]:
    settings = run.config.hmm
    if not model.layer.acoustic.learns_states:
        return []
    if settings.method == "baum_welch":
        return likelihood_curve(baum_welch(model.layer.to(run.device), model.examples, settings.passes, step.name))
    module = HmmModule(model.layer, model.examples, settings.learning_rate, run.config.seed)
    fit(module, settings.passes, run, step)
    return module.curve


def adapt_hmms(run: HybridRun, hmms: TrainedHmms, symbols: FeatureArchive, dequantiser: Dequantiser) -> TrainedHmms:
    """Teach HMMs that have known no codec, in one Baum-Welch pass, what to expect when their classes are not sent."""

    def adapt(step: Step) -> HmmParameters:
        layer = hmms.layer(run.engine).to(run.device)
        baum_welch_pass(layer, run.examples("train", symbols.train, hmms.compiler, dequantiser), step.name)
        return HmmParameters.of(layer)

    cached = run.cache.compute_on_all_ranks("HMMs on the channel", [hmms.key, symbols.key], adapt)
    return hmms.trained_on(cached.key, cached.read(HmmParameters), curves={})


def hmms_of_server(server: HmmServer, lexicon: Lexicon) -> TrainedHmms:
    """A kept server's HMMs, with the lexicon of the corpus at hand."""
    backend = server.tables.backend
    compiler = GraphCompiler(lexicon, server.topology)
    key = cache_key("kept HMMs", [backend.acoustic, backend.transitions, compiler.key])
    return TrainedHmms(key, HmmParameters(backend.acoustic, backend.transitions), compiler)
