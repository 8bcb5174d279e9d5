"""The dictation recipe, step by step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from dsr.console import log, track
from dsr.data.corpus import Corpus, Utterance, seeded
from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.recognizer.model import load_client
from dsr.recognizer.whisper.online_decoder import LATENT_MS
from dsr.recognizer.whisper.server import WhisperServer, transcribe_uncoded
from dsr.recognizer.whisper.spectrum import SAMPLE_RATE
from dsr.stage import Stage
from dsr.storage.int8_weights import in_8_bits
from dsr.training.core.ragged import Split
from dsr.training.core.recipe import Trained
from dsr.training.core.run import Run
from dsr.training.core.trainer import fit_cached
from dsr.training.dictation.autoencoder import Autoencoder
from dsr.training.dictation.batches import WORD_FRAMES, BatchMaker, samples_for
from dsr.training.dictation.config import DictationConfig
from dsr.training.dictation.module import DictationModule
from dsr.training.dictation.rate_control import RateControl
from dsr.training.dictation.sources import Sources, load_sources

_PCA_BATCHES = 6
_CALIBRATION_FRAMES = 240  # in one scene
_CHEAPER_SCENES = ("pause_share", "burst_share", "noise_share", "room_share", "telephone_share")


def train(config: DictationConfig, run: Run) -> Trained:
    config = _warm_started(config, run.overrides)
    autoencoder = Autoencoder.from_config(config)
    if config.init:
        _refuse_other_sizes(autoencoder, config, run.overrides)
    sources = load_sources(config, run)
    rate_control = RateControl(autoencoder.quantiser, *config.loss.rate)
    levels = len(autoencoder.quantiser.bit_rates)
    development = batch_maker(sources, "dev", config, levels)
    if not config.init:
        _start_as_pca(autoencoder, batch_maker(sources, "train", config, levels), config.seed)

    curves = {}
    key: list[object] = [stage.to_spec() for stage in autoencoder.children() if isinstance(stage, Stage)]
    settings = [sources.key, config.scenes, config.batches, config.loss, config.weight_decay, config.init]
    settings.append(config.trained)
    for name, phase in config.phases.items():
        if phase.epochs:
            own = config.in_phase(phase)
            training = batch_maker(sources, "train", own, levels)
            module = DictationModule(autoencoder, rate_control, training, development, own, name)
            start = [parameter.detach().clone() for parameter in autoencoder.parameters()]
            key = [fit_cached(module, phase.epochs, run, name, [key, settings, phase])]
            for parameter, earlier in zip(autoencoder.parameters(), start, strict=True):
                parameter.data.lerp_(earlier.to(parameter.device), phase.start_share)
            curves[name] = module.curve

    if config.trained == "all":
        _round_weights(autoencoder.encoder)
        calibrate(autoencoder.eval(), sources, config)
    recognizer = autoencoder.recognizer(config.decoding, config.device)
    if config.trained != "all" and config.init:
        recognizer = replace(recognizer, client=load_client(config.init))  # its very graph, and not a new trace
    assert isinstance(recognizer.server, WhisperServer)
    weights = sum(parameter.numel() for parameter in autoencoder.encoder.parameters())
    corpus = _with_references(run.corpus, recognizer.server) if run.processes.is_global_zero else None
    return Trained(recognizer, curves=curves, network={"weights": weights}, corpus=corpus)


def _warm_started(config: DictationConfig, overrides: Sequence[str]) -> DictationConfig:
    """Let `warm_start` stand in for the early phases, unless those or the networks are to be otherwise."""
    early = [name for name, phase in config.phases.items() if phase.is_early]
    changes_early = any(f"phases.{name}" in override for override in overrides for name in early)
    if config.init or changes_early or not config.warm_start:
        return config
    if not Autoencoder.from_model(config.warm_start).has_sizes_of(config):
        return config
    log.info("%s stands in for the phases %s; warm_start=null trains them.", config.warm_start, " and ".join(early))
    late = {name: phase for name, phase in config.phases.items() if name not in early}
    return config.model_copy(update={"init": config.warm_start, "phases": late})


def _refuse_other_sizes(autoencoder: Autoencoder, config: DictationConfig, overrides: Sequence[str]) -> None:
    networks = {
        "encoder": autoencoder.encoder,
        "quantiser": autoencoder.quantiser,
        "feature_decoder": autoencoder.decoder,
    }
    for override in overrides:
        section, _, option = override.partition("=")[0].lstrip("+").partition(".")
        own = networks[section].options if section in networks else {}
        if option in own and getattr(config, section)[option] != own[option]:
            raise DsrError(f"{override}: it has no effect, as init= brings its trained networks; leave it out")


def batch_maker(sources: Sources, split: Split, config: DictationConfig, levels: int) -> BatchMaker:
    lengths = {config.batches.frames, *WORD_FRAMES}
    mixers = {frames: sources.mixer(split, samples_for(frames), config.scenes) for frames in lengths}
    return BatchMaker(mixers, config.batches, levels, config.scenes.no_speech_share)


def _start_as_pca(autoencoder: Autoencoder, batches: BatchMaker, seed: int) -> None:
    rng = seeded("principal components", seed)
    features = [autoencoder.features(batches.draw(rng).sentences.heard).flatten(0, 1) for _ in range(_PCA_BATCHES)]
    autoencoder.encoder.start_as_pca(torch.cat(features))


def _round_weights(encoder: nn.Module) -> None:
    """To the 8 bits that the C client stores, so that it and the Python client run the same network."""
    for matrix in encoder.parameters():
        if matrix.dim() == 2:
            multiples, steps = in_8_bits(matrix.detach().numpy(), axis=1)
            matrix.data = torch.from_numpy(multiples * steps)


def calibrate(autoencoder: Autoencoder, sources: Sources, config: DictationConfig) -> None:
    """Fit the entropy model, and meet each level's bit rate on clear, continuous development speech."""
    log.info("Calibrating the bit rates")
    continuous = config.scenes.model_copy(update=dict.fromkeys(_CHEAPER_SCENES, 0.0))
    length = samples_for(_CALIBRATION_FRAMES)
    count = ceil_div(round(60_000 * config.calibration_minutes), _CALIBRATION_FRAMES * LATENT_MS)

    def latents(scenes: Iterator[np.ndarray]) -> Iterator[Tensor]:
        for samples in scenes:
            with torch.no_grad():
                values = autoencoder.latents(torch.from_numpy(samples)[None])[0]
            yield values

    training = sources.mixer("train", length, config.scenes)
    development = sources.mixer("dev", length, continuous)
    rng = seeded("calibration", config.seed)
    autoencoder.quantiser.fit(
        latents(training.draw(rng).heard for _ in range(2 * count)),
        latents(development.draw(rng).heard for _ in range(count)),
    )


def _with_references(corpus: Corpus, server: WhisperServer) -> Corpus:
    """Test sets with no transcripts at all are model-labelled: Whisper transcribes their uncoded audio."""
    if any(utterance.words for utterances in corpus.tests.values() for utterance in utterances):
        return corpus

    def labelled(utterance: Utterance) -> Utterance:
        text = transcribe_uncoded(server, utterance.read(SAMPLE_RATE))
        return replace(utterance, words=tuple(text.split()))

    tests = {name: [labelled(u) for u in track(part, "references")] for name, part in corpus.tests.items()}
    note = "The references are model-labelled, by Whisper on the uncoded audio: the WER is what the link changes."
    return replace(corpus, tests=tests, notes=(*corpus.notes, note))
