"""The steps that every hybrid recipe starts with: features, a flat start, the classes and a first alignment."""

from dataclasses import dataclass, replace

from dsr.channel import Codec
from dsr.console import log
from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.search.engine import choose_engine
from dsr.stage import CausalStage
from dsr.training.core.ragged import FeatureArchive
from dsr.training.core.run import Run
from dsr.training.hybrid.artifacts import Alignment, TrainedHmms
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.config import TrainConfig
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.setup import Setup
from dsr.training.hybrid.steps.alignment import align, flat_start, subsample
from dsr.training.hybrid.steps.estimator import TrainedNetwork
from dsr.training.hybrid.steps.features import cepstral_features, dynamic_features, static_features, with_decoded_audio
from dsr.training.hybrid.steps.state_tying import in_tied_states, triphone_classes
from dsr.training.hybrid.validation import refuse_idle_options, validate

_LISTED_UTTERANCES = 5


@dataclass(frozen=True)
class Prepared:
    components: Components
    static: FeatureArchive
    """What the front end gives."""
    features: FeatureArchive
    """What networks and Gaussians see."""
    feature_stages: list[CausalStage]
    """From `static` to `features`: deltas, CMVN and frame stacking."""
    flat_start: TrainedHmms
    alignment: Alignment
    """In the states that the classes come from, and at the network's frame rate."""
    left_out: int

    def client(self, network: TrainedNetwork | None) -> TorchClient:
        """Assemble the client, with an unfitted codec or a kept server's. With no network it sends features."""
        parts = self.components
        stages = [*self.feature_stages, parts.merged(network.estimator)] if network else []
        return TorchClient(parts.classes, parts.setup.frontend, stages, parts.codec)

    def dequantiser(self, codec: Codec) -> Dequantiser:
        """What turns the codec's symbols into the acoustic model's input."""
        reads = self.components.new_acoustic_model(self.components.topology).reads
        stages = self.feature_stages if reads == "features" else []
        return Dequantiser(codec, stages, labels=reads == "labels")


def begin(config: TrainConfig, shared: Run) -> tuple[HybridRun, Setup]:
    """Check the options against each other and the corpus."""
    engine = choose_engine(config.engine, config.device)
    setup = Setup.from_config(config, shared.corpus)
    refuse_idle_options(setup, shared.overrides)
    validate(setup)
    log.info("Engine %s", engine.name)
    corpus = setup.corpus
    if setup.trains_sequence:
        corpus = with_decoded_audio(replace(shared, corpus=corpus), setup.frontend.sample_rate)
    return HybridRun(config, corpus, shared.cache, shared.device, engine), setup


def prepare(run: HybridRun, setup: Setup) -> Prepared:
    static = static_features(run, setup.frontend)
    left_out = count_too_short(run, setup, static)
    features, feature_stages = dynamic_features(
        run, static, setup.deltas, setup.normaliser, setup.stride, is_fitted=bool(setup.init)
    )
    cepstra = cepstral_features(run, setup.frontend, static, features)
    gaussians = flat_start(run, cepstra, setup.monophones.without_skips())
    alignment = align(run, "alignment", gaussians.key, cepstra, gaussians.compiler, gaussians.layer)

    topology = setup.known_topology
    if setup.class_triphones:
        topology = triphone_classes(run, cepstra, alignment, setup.monophones, setup.class_triphones)
    if topology != setup.monophones.topology:
        alignment = in_tied_states(run, alignment, topology)
    alignment = subsample(run, alignment, topology, setup.stride)
    components = Components.build(setup, topology)
    return Prepared(components, static, features, feature_stages, gaussians, alignment, left_out)


def count_too_short(run: HybridRun, setup: Setup, static: FeatureArchive) -> int:
    """Count and name the training utterances that cannot be aligned. Their augmented copies are not counted."""
    compiler = setup.monophones.with_topology(setup.known_topology)
    originals = run.utterances["train"][: len(run.corpus.train)]
    too_short = [
        utterance.id
        for utterance, frames in zip(originals, static.train.lengths, strict=False)
        if not compiler.fits(utterance.words, ceil_div(frames, setup.stride))
    ]
    if len(too_short) == len(originals):
        raise DsrError("corpus: every training utterance is too short for its transcript; check the audio files")
    if too_short:
        listed = " ".join(too_short[:_LISTED_UTTERANCES])
        log.warning("Left out %d utterances that are too short for their transcripts: %s", len(too_short), listed)
    return len(too_short)
