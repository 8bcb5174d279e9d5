"""The stages of training, in order. Each is cached, so a sweep repeats only what its options change."""

from dsr.channel import Codec
from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer import Client, Recognizer
from dsr.recognizer.receiver import Receiver
from dsr.stage import CausalStage, Stage
from dsr.storage import Tree
from dsr.training.alignment import bootstrap
from dsr.training.cache import Frames, identity
from dsr.training.features import dynamic_features, static_features, through
from dsr.training.network import train_network, with_own_hmms, with_server
from dsr.training.plan import Plan
from dsr.training.run import Run
from dsr.training.server import train_server

_CODEC_HOURS = 0.5


def train(run: Run) -> tuple[Recognizer, Tree]:
    """The recogniser, and what results.json says about its training."""
    plan = Plan(run.config, run.corpus)
    if plan.client:
        log.info("The client is kept, with its front end, estimator and codec. Only a server is trained.")
    if plan.server:
        log.info("The server is kept, with its codec, HMMs and words. Only a client is trained.")
    static = static_features(run, plan.frontend)
    left_out = _count_left_out(run, plan, static)
    features, dynamics = dynamic_features(run, static, plan.deltas, plan.normaliser)
    alignment = bootstrap(run, features, plan.spelling)

    key, stages = static.key, []
    if plan.network:
        realign = (
            with_server(run, features, plan.spelling, plan.server)
            if plan.server
            else with_own_hmms(run, features, plan.spelling)
        )
        key, estimator, alignment = train_network(run, plan.network, features, alignment, realign)
        stages = [*dynamics, estimator]
    codec = plan.codec if plan.client or plan.server else _train_codec(run, plan.codec, key, static, stages)
    client = plan.client or Client(plan.classes, plan.frontend, stages, codec)

    server = plan.server
    if not server:
        reads = plan.acoustic(plan.spelling.topology).reads
        receiver = Receiver(codec, dynamics if reads == "features" else [], labels=reads == "labels")
        server = train_server(run, plan, client, receiver, static, alignment)
    return Recognizer(client, server), {
        "train_seconds": round(sum(stage["seconds"] for stage in run.cache.stages.values()), 1),
        "dev_wer": run.dev_wer,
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
        log.warning(
            "Left out %d utterances that are too short for their transcripts: %s", len(short), " ".join(short[:5])
        )
    return len(short)


def _train_codec(run: Run, codec: Codec, key: str, static: Frames, stages: list[CausalStage]) -> Codec:
    def fit() -> Tree:
        count = static.train.first_hours(_CODEC_HOURS, run.frame_ms)
        codec.fit(through(stages, static.train[index]) for index in range(count))
        return codec.to_tree()

    return Stage.from_tree(run.cache.tree("codec", [key, identity(codec)], fit)[1])
