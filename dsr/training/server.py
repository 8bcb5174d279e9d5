"""The server's stages of training: what the channel delivers, the HMMs, the graph, and tuning."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from dsr.console import log, track
from dsr.graph.decoding import decoding_graph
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

    def receive(sent: Tensor) -> Tensor:
        return receiver(sent.long())

    def train_layer() -> Tree:
        topology = plan.spelling.topology
        transitions_of: Callable[[int], Tensor] = alignment.transitions
        layer = new_layer(plan.acoustic(topology), run.engine)
        examples = run.examples("train", symbols.train, plan.spelling, receive)
        start_from_alignment(layer, examples, transitions_of)
        if config.topology.triphones:
            baum_welch_pass(layer, examples, "monophones")
            monophones = layer.acoustic
            topology, parents, transitions_of = tie_triphones(
                monophones, examples, alignment, config.topology.triphones
            )
            log.info("triphones: %d tied states", topology.states)
            layer = new_layer(plan.acoustic(topology), run.engine)
            layer.acoustic.inherit(monophones, parents)
            examples = run.examples("train", symbols.train, Spelling(lexicon, topology), receive)
            start_from_alignment(layer, examples, transitions_of)
        likelihoods = (
            train_hmms(run, layer, examples, run.cache.key("HMMs", inputs)) if layer.acoustic.learns_states else []
        )
        return layer_to_tree(layer, likelihoods) | {"topology": topology.to_tree()}

    inputs: list[object] = [
        symbols.key,
        alignment.frames.key,
        receiver.to_tree(),
        identity(plan.acoustic(plan.spelling.topology)),
    ]
    inputs += [config.topology.model_dump(), config.hmm.model_dump(), run.engine.name, config.seed]
    key, tree = run.cache.tree("HMMs", inputs, train_layer)
    layer, topology, run.curves["HMMs"] = layer_from_tree(tree), Topology.from_tree(tree["topology"]), tree["curve"]
    server = Server(
        classes=plan.classes,
        frame_ms=run.frame_ms,
        receiver=receiver,
        acoustic=layer.acoustic,
        transitions=layer.transitions,
        topology=topology,
        lexicon=lexicon,
        grammar=plan.grammar,
        graph=decoding_graph(plan.grammar, lexicon, topology),
        decoding=starting_point(config.decoding, layer.acoustic.typical_scale),
    )

    @torch.no_grad()
    def tuned() -> Tree:
        scores = [server.acoustic(receive(sent)[None])[0] for sent in symbols.dev]
        decoding, wer = tune(server, config.decoding, scores, [utterance.words for utterance in run.corpus.dev])
        return {"decoding": decoding.model_dump(), "wer": wer}

    _, tuning = run.cache.tree("tuning", [key, plan.grammar.to_tree(), config.decoding.model_dump()], tuned)
    run.dev_wer, decoding = round(tuning["wer"], 2), tuning["decoding"]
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
