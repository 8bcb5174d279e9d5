"""The server's stages of training: what the channel delivers, the HMMs, the graph, and tuning."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from torch import Tensor

from dsr.console import log, track
from dsr.graph.decoding import decoding_graph
from dsr.graph.graph import Graph
from dsr.graph.topology import Topology
from dsr.recognizer.chain import Chain
from dsr.recognizer.client import Client
from dsr.recognizer.receiver import Receiver, TorchParts
from dsr.recognizer.scorer import Scorer
from dsr.recognizer.server import Server
from dsr.storage import Tree, fingerprint
from dsr.training.alignment import Alignment, align, layer_from_tree, layer_to_tree, new_layer
from dsr.training.baum_welch import baum_welch_pass
from dsr.training.cache import Frames, Split, identity
from dsr.training.features import through
from dsr.training.hmm import start_from_alignment, train_hmms
from dsr.training.language import Spelling
from dsr.training.plan import Plan
from dsr.training.run import Run
from dsr.training.source import source_model
from dsr.training.triphones import Contexts, tie_triphones
from dsr.training.tuning import starting_point, tune
from dsr.wire.stream import Contract


@dataclass(frozen=True)
class Hmms:
    """Trained HMMs, as the cache holds them."""

    key: str
    tree: Tree
    spelling: Spelling


def transmit(run: Run, client: Chain | Client, static: Frames, hours: float | None, name: str = "channel") -> Frames:
    """The symbols that the client sends, for the development set and the first hours of the training set."""
    counts = {"train": static.first_hours(hours), "dev": len(static.dev)}

    def encode(split: Split) -> Iterator[np.ndarray]:
        for index in track(range(counts[split]), f"{name} of {split}"):
            if isinstance(client, Chain):
                yield client.codec.encode(through(client.stages, static[split][index])).int().numpy()
            else:
                yield client.symbols(run.utterances[split][index].read(client.sample_rate)).astype(np.int32)

    sender = client.to_tree() if isinstance(client, Chain) else np.frombuffer(client.graph, np.uint8)
    return run.cache.frames(name, [static.key, fingerprint(sender), counts], client.contract.frame_ms, encode)


def new_hmms(run: Run, plan: Plan, symbols: Frames, receiver: Receiver, alignment: Alignment) -> Hmms:
    config, untrained = run.config, identity(plan.acoustic(plan.spelling.topology))
    settings = [config.topology.model_dump(), config.hmm.model_dump(), run.engine.name, config.seed]
    inputs = [symbols.key, alignment.frames.key, receiver.to_tree(), untrained, *settings]
    train = partial(_train_layer, run, plan, symbols, receiver, alignment, run.cache.key("HMMs", inputs))
    key, tree = run.cache.tree("HMMs", inputs, train)
    run.curves["HMMs"] = tree["curve"]
    return Hmms(key, tree, Spelling(plan.spelling.lexicon, Topology.from_tree(tree["topology"])))


def adapted_hmms(run: Run, hmms: Hmms, symbols: Frames, receiver: Receiver) -> Hmms:
    """One Baum-Welch pass teaches HMMs that have known no channel what to expect when their classes are not sent."""

    def adapt() -> Tree:
        layer = layer_from_tree(hmms.tree, run.engine).to(run.device)
        examples = run.examples("train", symbols.train, hmms.spelling, receiver)
        return layer_to_tree(layer, [baum_welch_pass(layer, examples, "HMMs on the channel")])

    return Hmms(*run.cache.tree("HMMs on the channel", [hmms.key, symbols.key], adapt), hmms.spelling)


def _train_layer(run: Run, plan: Plan, symbols: Frames, receiver: Receiver, alignment: Alignment, key: str) -> Tree:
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
        examples = run.examples("train", symbols.train, Spelling(plan.spelling.lexicon, topology), receiver)

        def tied_transitions(index: int) -> Tensor:
            return contexts.in_tied_states(alignment.frames.train[index], topology)[:, 0].long()

        start_from_alignment(layer, examples, tied_transitions)
    likelihoods = train_hmms(run, layer, examples, key) if layer.acoustic.learns_states else []
    return layer_to_tree(layer, likelihoods) | {"topology": topology.to_tree()}


def tuned_server(run: Run, plan: Plan, hmms: Hmms, symbols: Frames, receiver: Receiver) -> Server:
    layer, lexicon, topology = layer_from_tree(hmms.tree), hmms.spelling.lexicon, hmms.spelling.topology
    graph_key, graph = run.cache.tree(
        "graph",
        [plan.grammar.to_tree(), hmms.spelling.key],
        lambda: decoding_graph(plan.grammar, lexicon, topology).to_tree(),
    )
    scale = run.config.end_to_end.acoustic_scale if plan.end_to_end else layer.acoustic.typical_scale
    parts = TorchParts(receiver, layer.acoustic, layer.transitions)
    server = Server(
        contract=Contract.between(plan.classes, receiver.codec.name, plan.frame_ms),
        classes=plan.classes,
        scorer=Scorer(parts.to_tree() | {"source": source_model(run, symbols, parts)}),
        topology=topology,
        lexicon=lexicon,
        grammar=plan.grammar,
        graph=Graph(**graph),
        decoding=starting_point(run.config.decoding, scale),
    )

    def search() -> Tree:
        scores = [parts.scores(sent) for sent in symbols.dev]
        decoding, wer = tune(server, run.config.decoding, scores, [utterance.words for utterance in run.corpus.dev])
        return {"decoding": decoding.model_dump(), "wer": wer}

    _, best = run.cache.tree("tuning", [hmms.key, symbols.key, graph_key, run.config.decoding.model_dump()], search)
    run.dev_wer, decoding = round(best["wer"], 2), best["decoding"]
    log.info(
        "tuning: %.2f%% WER on the development set at acoustic scale %.3g and insertion penalty %.3g",
        *(run.dev_wer, decoding["acoustic_scale"], decoding["insertion_penalty"]),
    )
    return server.with_decoding(**decoding)
