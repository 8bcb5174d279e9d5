"""The server's stages of training: what the channel delivers, the HMMs, the graph, and tuning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import torch
from torch import Tensor

from dsr.acoustic import MultiStream
from dsr.console import log, track
from dsr.graph.graph import Graph
from dsr.graph.multiband import graph_from_tree
from dsr.graph.multiband_compile import server_graph
from dsr.graph.topology import Topology
from dsr.recognizer.client.onnx_client import Client
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.hmm.server import Server
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.torch_backend import Dequantiser, TorchBackend
from dsr.storage import Tree, fingerprint
from dsr.stream_weights import weighted
from dsr.training.components import Components
from dsr.training.core.baum_welch import baum_welch_pass
from dsr.training.core.cache import FeatureArchive, Split, identity
from dsr.training.core.graph_compiler import GraphCompiler
from dsr.training.core.run import Run
from dsr.training.steps.alignment import Alignment, align, layer_from_tree, layer_to_tree, new_layer
from dsr.training.steps.asynchrony import find_leads
from dsr.training.steps.features import through
from dsr.training.steps.hmms import start_from_alignment, train_hmms
from dsr.training.steps.source_model import source_model
from dsr.training.steps.state_tying import Contexts, tie_triphones
from dsr.training.steps.tuning import Scores, starting_point, tune
from dsr.wire.stream import Contract


@dataclass(frozen=True)
class Hmms:
    """Trained HMMs, as the cache holds them."""

    key: str
    tree: Tree
    spelling: GraphCompiler


def transmit(
    run: Run, client: TorchClient | Client, static: FeatureArchive, hours: float | None, name: str = "channel"
) -> FeatureArchive:
    """The symbols that the client sends, for the development set and the first hours of the training set."""
    counts = {"train": static.first_hours(hours), "dev": len(static.dev)}

    def encode(split: Split) -> Iterator[np.ndarray]:
        for index in track(range(counts[split]), f"{name} of {split}"):
            if isinstance(client, TorchClient):
                yield client.codec.encode(through(client.stages, static[split][index])).int().numpy()
            else:
                yield client.symbols(run.utterances[split][index].read(client.sample_rate)).astype(np.int32)

    sender = client.to_tree() if isinstance(client, TorchClient) else np.frombuffer(client.graph, np.uint8)
    return run.cache.frames(name, [static.key, fingerprint(sender), counts], client.contract.frame_ms, encode)


def new_hmms(run: Run, plan: Components, symbols: FeatureArchive, receiver: Dequantiser, alignment: Alignment) -> Hmms:
    config, untrained = run.config, identity(plan.acoustic(plan.spelling.topology))
    settings = [config.topology.model_dump(), config.hmm.model_dump(), run.engine.name, config.seed]
    inputs = [symbols.key, alignment.frames.key, receiver.to_tree(), untrained, *settings]
    train = partial(_train_layer, run, plan, symbols, receiver, alignment, run.cache.key("HMMs", inputs))
    key, tree = run.cache.tree("HMMs", inputs, train, together=True)
    run.curves["HMMs"] = tree["curve"]
    return Hmms(key, tree, GraphCompiler(plan.spelling.lexicon, Topology.from_tree(tree["topology"])))


def adapted_hmms(run: Run, hmms: Hmms, symbols: FeatureArchive, receiver: Dequantiser) -> Hmms:
    """One Baum-Welch pass teaches HMMs that have known no channel what to expect when their classes are not sent."""

    def adapt() -> Tree:
        layer = layer_from_tree(hmms.tree, run.engine).to(run.device)
        examples = run.examples("train", symbols.train, hmms.spelling, receiver)
        return layer_to_tree(layer, [baum_welch_pass(layer, examples, "HMMs on the channel")])

    return Hmms(*run.cache.tree("HMMs on the channel", [hmms.key, symbols.key], adapt, together=True), hmms.spelling)


def _train_layer(
    run: Run, plan: Components, symbols: FeatureArchive, receiver: Dequantiser, alignment: Alignment, key: str
) -> Tree:
    topology = plan.spelling.topology
    layer = new_layer(plan.acoustic(topology), topology, run.engine)
    examples = run.examples("train", symbols.train, plan.spelling, receiver)
    start_from_alignment(layer, examples, alignment.transitions)
    if plan.server_triphones:
        baum_welch_pass(layer, examples, "monophones")
        if not alignment.is_path:
            alignment = align(run, "monophone alignment", key, symbols, plan.spelling, lambda: layer, receiver)
        monophones, contexts = layer.acoustic, Contexts(topology)
        topology, parents = tie_triphones(monophones, examples, alignment, plan.server_triphones)
        layer = new_layer(plan.acoustic(topology), topology, run.engine)
        layer.acoustic.inherit(monophones, parents)
        examples = run.examples("train", symbols.train, GraphCompiler(plan.spelling.lexicon, topology), receiver)

        def tied_transitions(index: int) -> Tensor:
            return contexts.in_tied_states(alignment.frames.train[index], topology)[:, 0].long()

        start_from_alignment(layer, examples, tied_transitions)
    likelihoods = train_hmms(run, layer, examples, key) if layer.acoustic.learns_states else []
    return layer_to_tree(layer, likelihoods) | {"topology": topology.to_tree()}


def tuned_server(run: Run, plan: Components, hmms: Hmms, symbols: FeatureArchive, receiver: Dequantiser) -> Server:
    layer, config = layer_from_tree(hmms.tree), run.config
    parts = TorchBackend(receiver, layer.acoustic, layer.transitions)
    graph_key, graph = _graph(run, plan, hmms, symbols, parts)
    scale = config.end_to_end.acoustic_scale if plan.end_to_end else layer.acoustic.typical_scale
    server = Server(
        contract=Contract.between(plan.classes, receiver.codec.name, plan.frame_ms),
        classes=plan.classes,
        scorer=ScoringTables(parts.to_tree() | {"source": source_model(run, symbols, parts)}),
        topology=hmms.spelling.topology,
        lexicon=hmms.spelling.lexicon,
        grammar=plan.grammar,
        graph=graph,
        decoding=starting_point(config.decoding, scale),
    )

    def search() -> Tree:
        scores = _development_scores(server, parts, symbols)
        return tune(server, config.decoding, config.context.weights, scores, [u.words for u in run.corpus.dev])

    inputs = [hmms.key, symbols.key, graph_key, config.decoding.model_dump(), config.context.weights]
    best = run.cache.tree("tuning", inputs, search)[1]
    run.dev_wer, decoding = round(best["wer"], 2), best["decoding"]
    log.info(
        "tuning: %.2f%% WER on the development set at acoustic scale %.3g and insertion penalty %.3g",
        *(run.dev_wer, decoding["acoustic_scale"], decoding["insertion_penalty"]),
    )
    if best["weights"]:
        run.context_weights = dict(zip(config.context.directions, best["weights"], strict=True))
        log.info("tuning: context weights %s", run.context_weights)
        cast(MultiStream, parts.acoustic).weights.copy_(_with_first(best["weights"]))
        server = replace(server, scorer=ScoringTables(server.scorer.tree | parts.to_tree()))
    return server.with_decoding(**decoding)


def _graph(run: Run, plan: Components, hmms: Hmms, symbols: FeatureArchive, parts: TorchBackend) -> tuple[str, Graph]:
    spelling, recipe, min_lead_ms = hmms.spelling, plan.recipe, run.config.merge.min_lead_ms
    if recipe and min_lead_ms is not None:
        examples = run.examples("train", symbols.train, spelling)
        find = partial(find_leads, parts, examples, min_lead_ms / plan.frame_ms)
        recipe = replace(recipe, **run.cache.tree("leads", [hmms.key, min_lead_ms], lambda: {"leads": find()})[1])
    key, tree = run.cache.tree(
        "graph",
        [plan.grammar.to_tree(), spelling.key, recipe and vars(recipe)],
        lambda: server_graph(plan.grammar, spelling.lexicon, spelling.topology, recipe).to_tree(),
    )
    return key, graph_from_tree(tree)


@torch.no_grad()
def _development_scores(server: Server, parts: TorchBackend, symbols: FeatureArchive) -> Scores:
    if not parts.receiver.context:
        return lambda _: [server.graph.emissions(parts.scores(sent, server.by_band)) for sent in symbols.dev]
    apart = [cast(MultiStream, parts.acoustic).unweighted(parts.receiver(sent)[None])[0] for sent in symbols.dev]
    return lambda weights: [weighted(scores, _with_first(weights)).sum(dim=1) for scores in apart]


def _with_first(weights: Sequence[float]) -> Tensor:
    return torch.tensor([1 - sum(weights), *weights])
