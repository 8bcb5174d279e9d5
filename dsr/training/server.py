"""The server's stages of training: what the channel delivers, the HMMs, the graph, and tuning."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from dsr.console import log, track
from dsr.graph.decoding import decoding_graph
from dsr.graph.graph import Graph
from dsr.graph.topology import Topology
from dsr.recognizer import Client, Server
from dsr.recognizer.receiver import Receiver
from dsr.storage import Tree, fingerprint
from dsr.training.alignment import Alignment, layer_from_tree, layer_to_tree, new_layer
from dsr.training.baum_welch import baum_welch_pass
from dsr.training.cache import Frames, Split, identity
from dsr.training.features import through
from dsr.training.hmm import start_from_alignment, train_hmms
from dsr.training.language import Spelling
from dsr.training.plan import Plan
from dsr.training.run import Run
from dsr.training.triphones import tie_triphones
from dsr.training.tuning import starting_point, tune


def train_server(
    run: Run, plan: Plan, client: Client, receiver: Receiver, static: Frames, alignment: Alignment
) -> Server:
    config, lexicon = run.config, plan.spelling.lexicon
    symbols = _transmit(run, client, static)

    untrained = identity(plan.acoustic(plan.spelling.topology))
    settings = [config.topology.model_dump(), config.hmm.model_dump(), run.engine.name, config.seed]
    inputs = [symbols.key, alignment.frames.key, receiver.to_tree(), untrained, *settings]
    train = partial(_train_layer, run, plan, symbols, receiver, alignment, run.cache.key("HMMs", inputs))
    hmm_key, hmms = run.cache.tree("HMMs", inputs, train)
    layer, topology, run.curves["HMMs"] = layer_from_tree(hmms), Topology.from_tree(hmms["topology"]), hmms["curve"]

    graph_key, graph = run.cache.tree(
        "graph",
        [plan.grammar.to_tree(), Spelling(lexicon, topology).key],
        lambda: decoding_graph(plan.grammar, lexicon, topology).to_tree(),
    )
    server = Server(
        classes=plan.classes,
        frame_ms=run.frame_ms,
        receiver=receiver,
        acoustic=layer.acoustic,
        transitions=layer.transitions,
        topology=topology,
        lexicon=lexicon,
        grammar=plan.grammar,
        graph=Graph(**graph),
        decoding=starting_point(config.decoding, layer.acoustic.typical_scale),
    )
    return _tuned(run, server, symbols, [hmm_key, graph_key])


def _train_layer(run: Run, plan: Plan, symbols: Frames, receiver: Receiver, alignment: Alignment, key: str) -> Tree:
    topology = plan.spelling.topology
    layer = new_layer(plan.acoustic(topology), run.engine)
    examples = run.examples("train", symbols.train, plan.spelling, receiver)
    start_from_alignment(layer, examples, alignment.transitions)
    if tree_settings := run.config.topology.triphones:
        baum_welch_pass(layer, examples, "monophones")
        monophones = layer.acoustic
        topology, parents, transitions_of = tie_triphones(monophones, examples, alignment, tree_settings)
        log.info("triphones: %d tied states", topology.states)
        layer = new_layer(plan.acoustic(topology), run.engine)
        layer.acoustic.inherit(monophones, parents)
        examples = run.examples("train", symbols.train, Spelling(plan.spelling.lexicon, topology), receiver)
        start_from_alignment(layer, examples, transitions_of)
    likelihoods = train_hmms(run, layer, examples, key) if layer.acoustic.learns_states else []
    return layer_to_tree(layer, likelihoods) | {"topology": topology.to_tree()}


def _tuned(run: Run, server: Server, symbols: Frames, keys: list[str]) -> Server:
    @torch.no_grad()
    def search() -> Tree:
        scores = [server.acoustic(server.receiver(sent)[None])[0] for sent in symbols.dev]
        decoding, wer = tune(server, run.config.decoding, scores, [utterance.words for utterance in run.corpus.dev])
        return {"decoding": decoding.model_dump(), "wer": wer}

    _, best = run.cache.tree("tuning", [*keys, run.config.decoding.model_dump()], search)
    run.dev_wer, decoding = round(best["wer"], 2), best["decoding"]
    log.info(
        "tuning: %.2f%% WER on the development set at acoustic scale %.3g and insertion penalty %.3g",
        *(run.dev_wer, decoding["acoustic_scale"], decoding["insertion_penalty"]),
    )
    return server.with_decoding(**decoding)


def _transmit(run: Run, client: Client, static: Frames) -> Frames:
    """The symbols that the client sends, for the development set and the HMMs' share of the training set."""
    counts = {"train": static.train.first_hours(run.config.hmm.hours, run.frame_ms), "dev": len(static.dev)}

    def encode(split: Split) -> Iterator[np.ndarray]:
        for index in track(range(counts[split]), f"channel of {split}"):
            yield client.codec.encode(through(client.stages, static[split][index])).int().numpy()

    return run.cache.frames("channel", [static.key, fingerprint(client.to_tree()), counts], encode)
