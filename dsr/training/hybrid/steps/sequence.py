"""Sequence training of the network and the HMMs together, with no codec or through it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from dsr.channel import Channel, Codec
from dsr.graph.decoding import decoding_graph
from dsr.graph.denominator import phone_lm_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import Graph
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.options import Decoding
from dsr.search.builtin import BuiltinEngine
from dsr.stage import CausalStage
from dsr.training.core.cache import Step
from dsr.training.core.ragged import FeatureArchive
from dsr.training.core.trainer import fit
from dsr.training.hybrid.artifacts import HmmParameters, TrainedHmms
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.modules.sequence import SequenceMetrics, SequenceModule, SequenceTask
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.sequence_data import SequenceData
from dsr.training.hybrid.setup import Setup

_SMALL_GRAMMAR_ARCS = 1000
_DEV_BEAM = 16.0
_DEV_MAX_ACTIVE = 3000
_QAT_SETTINGS = {
    "qat_epochs",
    "bypass_channel",
    "channel_gradient",
    "qat_share",
    "qat_learning_rate",
    "rate_weight",
    "mean_loss",
    "conditional_loss",
}


class SequenceTrained(NamedTuple):
    client: TorchClient
    hmms: TrainedHmms


@dataclass(frozen=True)
class _Phase:
    name: str
    curve_name: str
    codec: Codec | None
    first_epoch: int
    epochs: int
    learning_rate: float
    share: float = 1.0


@dataclass(frozen=True)
class _Result:
    estimator: CausalStage
    parameters: HmmParameters
    curve: list[SequenceMetrics]
    codec: Codec | None


def train_without_codec(
    run: HybridRun, setup: Setup, client: TorchClient, hmms: TrainedHmms, static: FeatureArchive
) -> SequenceTrained:
    """Train for `epochs`, and then for the channel epochs too if those bypass the channel."""
    settings = run.config.sequence_training
    if settings.epochs:
        phase = _Phase("end to end", "end to end", None, 0, settings.epochs, settings.learning_rate)
        client, hmms = _train(run, setup, client, hmms, static, phase)
    if settings.bypass_channel:
        client, hmms = _train(run, setup, client, hmms, static, _channel_phase(run, "past the channel", None))
    return SequenceTrained(client, hmms)


def train_through_codec(
    run: HybridRun, setup: Setup, client: TorchClient, hmms: TrainedHmms, static: FeatureArchive
) -> SequenceTrained:
    """Quantisation-aware fine-tuning. A codec's weights learn too, unless the server is kept."""
    return _train(run, setup, client, hmms, static, _channel_phase(run, "on the channel", client.codec))


def _channel_phase(run: HybridRun, name: str, codec: Codec | None) -> _Phase:
    settings = run.config.sequence_training
    return _Phase(
        name=f"end to end {name}",
        curve_name=name,
        codec=codec,
        first_epoch=settings.epochs,
        epochs=settings.qat_epochs,
        learning_rate=settings.qat_learning_rate,
        share=settings.qat_share,
    )


def denominator_graph(transcripts: list[tuple[str, ...]], grammar: Grammar, compiler: GraphCompiler) -> Graph:
    """The decoding graph itself, if it is small and holds the transcripts' words. Otherwise a phone language model."""
    lexicon = compiler.lexicon
    training_words = {lexicon.find(word) for words in transcripts for word in words}
    grammar_words = {lexicon.find(word) for word in grammar.words}
    if len(grammar.word) <= _SMALL_GRAMMAR_ARCS and training_words <= grammar_words:
        return decoding_graph(grammar, lexicon, compiler.topology)
    return phone_lm_graph(transcripts, lexicon, compiler.topology)


def _train(
    run: HybridRun, setup: Setup, client: TorchClient, hmms: TrainedHmms, static: FeatureArchive, phase: _Phase
) -> SequenceTrained:
    settings = run.config.sequence_training
    trains_hmms = setup.trains_hmms

    def train(step: Step) -> _Result:
        denominator = None
        if settings.criterion == "mmi":
            transcripts = [utterance.words for utterance in run.corpus.train]
            denominator = denominator_graph(transcripts, setup.grammar, hmms.compiler)
        codec = phase.codec.copy().to(run.device) if phase.codec else None
        task = SequenceTask(
            name=phase.name,
            settings=settings,
            compiler=hmms.compiler,
            denominator=denominator,
            dev_search=_dev_search(run, setup, hmms),
            learning_rate=phase.learning_rate,
            trains_hmms=trains_hmms,
            seed=run.config.seed,
            first_epoch=phase.first_epoch,
            processes=run.processes,
        )
        channel = Channel(codec, settings.channel_gradient) if codec else None
        module = SequenceModule([stage.copy() for stage in client.stages], channel, hmms.layer(run.engine), task)
        fit(
            module,
            phase.epochs,
            run,
            step,
            SequenceData(run, client.frontend, static.dev, phase.first_epoch, phase.share),
        )
        module.load_best_epoch()
        learned = codec if len(module.codec_weights) else None
        return _Result(module.estimator, HmmParameters.of(module.layer), module.curve, learned)

    model = [client.stages, phase.codec, hmms.key, trains_hmms]
    data = [static.key, setup.grammar.to_tree()]
    options = settings if phase.codec else settings.model_dump(exclude=_QAT_SETTINGS)
    schedule = [phase.first_epoch, phase.epochs, phase.learning_rate, phase.share]
    inputs = [model, data, options, schedule, run.config.trainer.cache_inputs, run.engine.name, run.config.seed]
    cached = run.cache.compute_on_all_ranks(phase.name, inputs, train)
    result = cached.read(_Result)
    return SequenceTrained(
        client=replace(client, stages=[*client.stages[:-1], result.estimator], codec=result.codec or client.codec),
        hmms=hmms.trained_on(cached.key, result.parameters, {phase.curve_name: result.curve}),
    )


def _dev_search(run: HybridRun, setup: Setup, hmms: TrainedHmms) -> GraphSearch:
    """The search that chooses among the epochs. Its options are fixed, so a sweep of `decoding` shares the training."""
    lexicon = hmms.compiler.lexicon
    grammar = setup.grammar
    if setup.server and setup.server.is_general:  # its own words only stand in
        words = {word for utterance in run.corpus.train for word in utterance.words}
        grammar = Grammar.word_loop(sorted(filter(lexicon.find, words)))
    scale = run.config.sequence_training.acoustic_scale
    decoding = Decoding(acoustic_scale=scale, insertion_penalty=0.0, beam=_DEV_BEAM, max_active=_DEV_MAX_ACTIVE)
    graph = decoding_graph(grammar, lexicon, hmms.compiler.topology)
    transitions = hmms.parameters.transitions().detach().cpu().numpy()
    return GraphSearch(graph, grammar, lexicon, transitions, decoding, BuiltinEngine(), setup.frame_ms)
