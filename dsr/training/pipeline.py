"""The stages of training, in order. Each is cached, so a sweep repeats only what its options change."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from dsr.acoustic import AcousticModel
from dsr.channel import Codec
from dsr.console import log, track
from dsr.errors import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.recognizer import Client, Decoding, Recognizer, Server
from dsr.recognizer.receiver import Receiver
from dsr.stage import CausalStage, Stage
from dsr.storage import Tree, fingerprint
from dsr.training.alignment import Alignment, bootstrap, layer_from_tree, layer_to_tree, new_layer
from dsr.training.cache import Frames, Split
from dsr.training.config import identity
from dsr.training.features import dynamic_features, static_features, through
from dsr.training.hmm import start_from_alignment, train_hmms
from dsr.training.network import train_network, with_own_hmms
from dsr.training.plan import Plan
from dsr.training.run import Run
from dsr.training.tuning import starting_point, tune

_CODEC_HOURS = 0.5


def train(run: Run) -> tuple[Recognizer, Tree]:
    """The recogniser, and what results.json says about its training."""
    plan = Plan.from_config(run.config, run.corpus)
    static = static_features(run, plan.frontend)
    left_out = _count_left_out(run, plan, static)
    features, dynamics = dynamic_features(run, static, plan.deltas, plan.normaliser)
    alignment = bootstrap(run, features, plan.spelling)

    realign = with_own_hmms(run, features, plan.spelling)
    key, estimator, alignment = train_network(run, plan.network, features, alignment, realign)
    stages = [*dynamics, estimator]
    client = Client(plan.classes, plan.frontend, stages, _train_codec(run, plan.codec, key, static, stages))

    server = _train_server(run, plan, Receiver(client.codec), _transmit(run, client, static), alignment)
    return Recognizer(client, server), {
        "train_seconds": round(sum(stage["seconds"] for stage in run.cache.stages.values()), 1),
        "left_out": left_out,
        "network": run.network,
        "stages": run.cache.stages,
        "curves": run.curves,
    }


def _count_left_out(run: Run, plan: Plan, static: Frames) -> int:
    """Among the corpus's own training utterances, which come before their augmented copies."""
    originals = run.utterances["train"][: len(run.corpus.train)]
    lengths = zip(originals, static.train.lengths, strict=False)
    short = [utterance.id for utterance, frames in lengths if not plan.spelling.fits(utterance.words, frames)]
    if len(short) == len(originals):
        raise DsrError("corpus: every training utterance is too short for its transcript; check the audio files")
    if short:
        log.warning("Left out %d utterances that are too short for their transcripts: %s", len(short), " ".join(short[:5]))
    return len(short)


def _train_codec(run: Run, codec: Codec, key: str, static: Frames, stages: list[CausalStage]) -> Codec:
    def fit() -> Tree:
        count = static.train.first_hours(_CODEC_HOURS, run.frame_ms)
        codec.fit(through(stages, static.train[index]) for index in range(count))
        return codec.to_tree()

    return Stage.from_tree(run.cache.tree("codec", [key, identity(run.config.codec)], fit)[1])


def _transmit(run: Run, client: Client, static: Frames) -> Frames:
    """The symbols that the client sends, for the development set and the HMMs' share of the training set."""
    counts = {"train": static.train.first_hours(run.config.hmm.hours, run.frame_ms), "dev": len(static.dev)}

    def encode(split: Split) -> Iterator[np.ndarray]:
        for index in track(range(counts[split]), f"channel of {split}"):
            yield client.codec.encode(through(client.stages, static[split][index])).int().numpy()

    return run.cache.frames("channel", [static.key, fingerprint(client.to_tree()), counts], encode)


def _train_server(run: Run, plan: Plan, receiver: Receiver, symbols: Frames, alignment: Alignment) -> Server:
    config, spelling = run.config, plan.spelling

    def receive(sent: Tensor) -> Tensor:
        return receiver(sent.long())

    inputs = [symbols.key, alignment.frames.key, spelling.key, receiver.to_tree(), identity(config.acoustic)]
    inputs += [config.hmm.model_dump(), run.engine.name, config.seed]

    def train_layer() -> Tree:
        acoustic: AcousticModel = plan.acoustic(spelling.topology)
        layer, examples = new_layer(acoustic, run.engine), run.examples("train", symbols.train, spelling, receive)
        start_from_alignment(layer, examples, alignment.transitions)
        return layer_to_tree(layer, train_hmms(run, layer, examples, run.cache.key("HMMs", inputs)))

    key, tree = run.cache.tree("HMMs", inputs, train_layer)
    layer, run.curves["HMMs"] = layer_from_tree(tree), tree["curve"]
    server = Server(
        classes=plan.classes,
        frame_ms=run.frame_ms,
        receiver=receiver,
        acoustic=layer.acoustic,
        transitions=layer.transitions,
        topology=spelling.topology,
        lexicon=spelling.lexicon,
        grammar=plan.grammar,
        graph=decoding_graph(plan.grammar, spelling.lexicon, spelling.topology),
        decoding=starting_point(config.decoding, layer.acoustic.typical_scale),
    )

    @torch.no_grad()
    def tuned() -> Tree:
        scores = [server.acoustic(receive(sent)[None])[0] for sent in symbols.dev]
        return tune(server, config.decoding, scores, [utterance.words for utterance in run.corpus.dev]).model_dump()

    _, decoding = run.cache.tree("tuning", [key, plan.grammar.to_tree(), config.decoding.model_dump()], tuned)
    return replace(server, decoding=Decoding(**decoding))
