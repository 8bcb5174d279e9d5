"""The dictation recipe: its scenes, its teacher against transformers' Whisper, and a miniature training."""

import json

import numpy as np
import pytest
import torch
from scipy.signal import welch

import dsr
from dsr.channel import LatentQuantiser
from dsr.data.corpora.open_speech import open_speech
from dsr.estimator import LatentEncoder
from dsr.firmware.network import dense
from dsr.frontend import GainControl
from dsr.recognizer.whisper.spectrum import SPEECH_LEVEL
from dsr.training.dictation.log_mel import log_mel
from dsr.training.dictation.rate_control import RateControl
from dsr.training.dictation.scenes import SceneMixer, SceneSettings

PLAIN = {"speeds": (1, 1), "snr_db": (10, 10), "equaliser_db": 0, "gain_db": (0, 0)}
SHARES = ("pause", "no_speech", "room", "noise", "telephone", "clipped")
TINY = [
    "experiment=dictation",
    "corpus=audio",
    "noise=[]",
    "decoding.whisper=tiny",
    "decoding.language=en",
    "calibration_minutes=0.3",
    "batches.scenes=3",
    "batches.frames=48",
    "batches.per_epoch=12",
    "batches.for_validation=2",
    "quantiser.levels=3",
    "phases.both.epochs=0",
]


def scene(**changes):
    settings = SceneSettings(**(PLAIN | {f"{name}_share": 0 for name in SHARES} | changes))
    hiss = np.random.default_rng(0).normal(0, 300, 2_000_000).astype(np.int16)
    hiss.reshape(-1, 160)[::5] = 0  # speech has gaps, which its level leaves out
    return SceneMixer([hiss], np.ones(1), [], 64_000, settings).draw(np.random.default_rng(1))


def test_a_plain_scene_is_its_speech_at_the_stated_level():
    plain = scene()
    assert abs(plain.heard - plain.clean).max() < 1 / 32768
    assert plain.clean[abs(plain.clean) > 1e-6].std() == pytest.approx(SPEECH_LEVEL, rel=0.03)
    assert plain.speech.all()


def test_noise_has_the_stated_snr_and_stays_out_of_the_target():
    noisy = scene(noise_share=1)
    assert 20 * np.log10(SPEECH_LEVEL / (noisy.heard - noisy.clean).std()) == pytest.approx(10, abs=0.5)


def test_pauses_are_marked_and_silent_in_the_target():
    paused = scene(pause_share=1, noise_share=1)
    assert 0 < paused.spoken.mean() < 0.95
    assert abs(paused.clean[~paused.spoken]).max() < 1e-5 < paused.heard[~paused.spoken].std()
    assert not scene(no_speech_share=1).speech.any()


def test_a_telephone_passes_nothing_over_four_kilohertz():
    hertz, power = welch(scene(telephone_share=1).heard, 16_000)
    assert power[hertz > 4300].max() < 1e-4 * power.max()


def test_the_gain_control_removes_any_gain_and_pauses_hardly_move_it():
    control = GainControl(64)
    spectra = 10 + torch.randn(1, 300, 64)
    assert torch.allclose(control(spectra + 7), control(spectra), atol=1e-4)
    after_a_pause = control(torch.cat([torch.zeros(1, 300, 64), spectra], dim=1))[:, 300:]
    assert (after_a_pause - control(spectra))[:, 100:].abs().max() < 0.4


def test_the_encoder_starts_as_a_whitening_and_sees_only_its_lookahead():
    encoder = LatentEncoder(32, latents=6, width=16, bottleneck=8)
    frames = torch.randn(2000, 32) @ torch.randn(32, 32) + 3
    encoder.start_as_pca(frames)
    assert torch.allclose(torch.cov(encoder(frames[None])[0].T), torch.eye(6), atol=0.15)
    for block in encoder.blocks:
        block.merge.weight.data.normal_()
    inputs = torch.randn(1, 20, 32, requires_grad=True)
    encoder(inputs)[0, 10].sum().backward()
    assert inputs.grad[0].any(dim=1).nonzero().max() == 10 + encoder.lookahead == 12


def test_the_multipliers_settle_where_every_level_meets_its_rate():
    quantiser = LatentQuantiser(4, 40, levels=5)
    control = RateControl(quantiser, 0.01, 0.01)
    level = torch.arange(5)[:, None]
    for _ in range(1500):
        bits = 0.5 * control.multipliers(level) ** -0.5  # a source whose rate falls with its price
        control.update(bits, level, torch.ones(5, 1))
    assert (25 * bits[:, 0]).tolist() == pytest.approx(quantiser.bit_rates, rel=0.06)


def test_the_open_speech_keeps_development_and_test_speakers_out_of_training(tmp_path):
    train = [
        "read5k/train/a.opus",
        "LibriSpeech/dev-clean/1/2/a.flac",
        "common_voice/en/a.mp3",
        "common_voice/fi/a.mp3",
    ]
    dev = ["LibriSpeech/dev-other/116/2/a.flac", "common_voice/en-dev/a.mp3", "common_voice/it/clips/a.mp3"]
    for name in [*train, *dev, "common_voice/de/a.mp3", "libri/test/a.flac"]:
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_bytes(b"not read")
    (tmp_path / "libri/test/a.txt").write_text("one")
    corpus = open_speech(tmp_path)
    assert [utterance.id for utterance in corpus.train] == train
    assert [utterance.id for utterance in corpus.dev] == dev
    assert [utterance.words for utterance in corpus.tests["test"]] == [("one",)]


@pytest.mark.whisper
def test_the_spectra_and_the_teacher_are_those_of_transformers():
    from transformers import WhisperFeatureExtractor, WhisperModel

    from dsr.recognizer.whisper.download import checkpoint_folder
    from dsr.training.dictation.teacher import Teacher

    samples = np.random.default_rng(0).normal(0, 0.05, 480_000).astype(np.float32)
    theirs = WhisperFeatureExtractor()(samples, sampling_rate=16_000, return_tensors="pt").input_features
    ours = log_mel(torch.from_numpy(np.pad(samples, 200, "reflect"))[None])[:, :3000]
    assert torch.allclose(ours.clamp(min=theirs.min()), theirs.transpose(1, 2), atol=1e-3)
    encoder = WhisperModel.from_pretrained(checkpoint_folder("tiny")).encoder
    with torch.no_grad():
        wanted = encoder(theirs).last_hidden_state
        found = encoder.layer_norm(Teacher(encoder, torch.float32).states(theirs.transpose(1, 2))[-1])
    assert torch.allclose(found, wanted, atol=1e-2)


@pytest.mark.whisper
def test_it_trains_on_audio_alone_and_goes_on_from_a_model(python_m, corpus, tmp_path):
    def trained(name, *options):
        out = tmp_path / name
        places = (f"corpus.root={corpus / 'test'}", f"cache={tmp_path / 'cache'}", f"out={out}")
        result = python_m("dsr.train", *TINY, *places, *options)
        assert result.status == 0, result.err
        return json.loads((out / "results.json").read_text())

    sizes = ("encoder.width=32", "encoder.layers=2", "feature_decoder.width=64", "feature_decoder.layers=2")
    first = trained("first", *sizes, "phases.spectra.epochs=5", "phases.tiny.epochs=0")
    errors = [epoch["dev_spectrum_db"] for epoch in first["curves"]["spectra"]]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[0] - 1
    assert "model-labelled" in first["notes"][0]
    projection = dsr.load_client(tmp_path / "first").spec.stages[-1].weights["project.weight"]
    in_c = dense(projection)
    assert np.allclose(in_c.weights * in_c.scales[:, None], projection, rtol=1e-5, atol=0)

    options = (f"init={tmp_path / 'first'}", "phases.spectra.epochs=0", "phases.tiny.epochs=1")
    options += ("phases.tiny.learning_rate=[0.0001,0]",)
    second = trained("second", *options)
    assert second["network"] == first["network"]
    assert second["curves"]["tiny"][0]["dev_spectrum_db"] < errors[0]
    with pytest.raises(dsr.DsrError, match="speaks"):
        dsr.load_server(tmp_path / "first").stream(dsr.load_client(tmp_path / "second").contract)
