"""The dictation recipe: its scenes, its teacher against transformers' Whisper, and a miniature training."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.signal import welch

import dsr
from dsr.channel import LatentQuantiser
from dsr.data.audio import read_audio
from dsr.data.corpora.open_speech import open_speech
from dsr.estimator import LatentEncoder
from dsr.firmware.network import dense
from dsr.frontend import GainControl, LogMel, RobustGainControl
from dsr.recognizer.whisper.spectrum import SILENCE, SPEECH_LEVEL
from dsr.storage.int8_weights import dequantise_weights
from dsr.training.dictation import pipeline
from dsr.training.dictation.autoencoder import log_mel
from dsr.training.dictation.frozen_whisper import FrozenWhisper
from dsr.training.dictation.lone_words import curt_word, found_words
from dsr.training.dictation.rate_control import RateControl
from dsr.training.dictation.scenes import SceneMixer, SceneSettings
from dsr.training.dictation.sounds import burst, music
from dsr.training.dictation.teacher import distances

PLAIN = {"speeds": (1, 1), "snr_db": (10, 10), "equaliser_db": 0, "gain_db": (0, 0), "burst_db": (20, 20)}
SHARES = ("pause", "no_speech", "room", "noise", "faint", "telephone", "clipped", "music", "burst", "found", "thin")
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
    "phases.words.epochs=0",
    "phases.more_words.epochs=0",
    "batches.words=1",
]


def scene(seed=1, one_word=False, has_speech=True, **changes):
    settings = SceneSettings(**(PLAIN | {f"{name}_share": 0 for name in SHARES} | changes))
    hiss = np.random.default_rng(0).normal(0, 300, 2_000_000).astype(np.int16)
    hiss.reshape(-1, 160)[::5] = 0  # speech has gaps, which its level leaves out
    return SceneMixer([hiss], np.ones(1), [], 64_000, settings).draw(np.random.default_rng(seed), one_word, has_speech)


def test_a_plain_scene_is_its_speech_at_the_stated_level():
    plain = scene()
    assert abs(plain.heard - plain.clean).max() < 1 / 32768
    assert plain.clean[abs(plain.clean) > 1e-6].std() == pytest.approx(SPEECH_LEVEL, rel=0.03)
    assert plain.speech.all()


def test_noise_has_the_stated_snr_and_stays_out_of_the_target():
    noisy = scene(noise_share=1)
    assert 20 * np.log10(SPEECH_LEVEL / (noisy.heard - noisy.clean).std()) == pytest.approx(10, abs=0.5)


def test_a_quiet_scene_may_have_a_faint_background():
    faint = scene(faint_share=1)
    assert 25 < 20 * np.log10(SPEECH_LEVEL / (faint.heard - faint.clean).std()) < 55


def test_pauses_are_marked_and_silent_in_the_target():
    paused = scene(pause_share=1, noise_share=1)
    assert 0 < paused.spoken.mean() < 0.95
    assert abs(paused.clean[~paused.spoken]).max() < 1e-5 < paused.heard[~paused.spoken].std()
    assert not scene(has_speech=False).speech.any()


def test_a_burst_is_loud_and_most_often_comes_before_the_speech():
    before = 0
    for seed in range(12):
        beeped = scene(seed, burst_share=1)
        sound = np.flatnonzero(abs(beeped.heard - beeped.clean) > 0.1)
        assert 9 < abs(beeped.heard - beeped.clean).max() / SPEECH_LEVEL < 100
        before += sound[-1] < beeped.spoken.argmax()
    assert 6 <= before < 12


def test_single_words_are_short_and_some_begin_with_their_scene():
    words = [scene(seed, one_word=True) for seed in range(20)]
    assert all(0.08 < word.spoken.sum() / 16_000 < 1.5 for word in words)
    assert {bool(word.spoken[0]) for word in words} == {False, True}


def vowel(seconds):
    times = np.arange(round(16_000 * seconds)) / 16_000
    return sum(np.sin(2 * np.pi * 125 * order * times) for order in range(1, 9)) * 1000


def test_only_a_short_voiced_sound_between_pauses_is_found_as_a_word():
    rng = np.random.default_rng(0)
    pause = np.zeros(8000)
    knock = rng.normal(0, 3000, 3000)
    recording = np.concatenate([vowel(2), pause, knock, pause, vowel(0.2), pause, vowel(0.02), pause, vowel(1)])
    [word] = found_words(recording.astype(np.int16))
    assert np.trim_zeros(word.ravel()).tolist() == np.trim_zeros(vowel(0.2).astype(np.int16)).tolist()
    assert not list(found_words(np.ones(10, np.int16)))


@pytest.mark.parametrize(("count", "least", "most"), [(1000, 20, 20), (10, 0, 2)])
def test_found_words_are_drawn_less_often_where_there_are_few(count, least, most):
    settings = SceneSettings(**(PLAIN | {f"{name}_share": 0 for name in SHARES} | {"found_share": 1}))
    found = np.sin(2 * np.pi * 5000 * np.arange(3200) / 16_000).reshape(-1, 160) * 1000
    mixer = SceneMixer([vowel(2).astype(np.int16)], np.ones(1), [], 16_000, settings, [found] * count)
    scenes = [mixer.draw(np.random.default_rng(seed), one_word=True) for seed in range(20)]
    assert least <= sum(abs(np.fft.rfft(each.clean)).argmax() == 5000 for each in scenes) <= most


@pytest.mark.speech
def test_most_real_keywords_are_found_as_words_and_no_rain_is(data):
    clips = sorted((data / "keywords/dev/audio").iterdir())[::4]
    counts = [len(list(found_words(read_audio(path, 16_000) * 32768))) for path in clips]
    assert counts.count(1) > 0.6 * len(clips)
    rain = read_audio(data / "noise/known/rain.flac", 16_000)[:160_000].reshape(-1, 4000) * 32768
    assert not list(found_words(np.pad(rain, ((0, 0), (0, 8000))).ravel()))


@pytest.mark.parametrize("seconds", [0.02, 0.04, 0.05, 3])
def test_a_curt_word_is_short_and_has_silent_ends_whatever_the_recording(seconds):
    for seed in range(8):
        word = curt_word(vowel(seconds).reshape(-1, 160), np.random.default_rng(seed))
        assert len(word) < 55
        assert not word[[0, -1]].any()
        assert 0 < abs(word).max() <= 2 * abs(vowel(seconds)).max()


def test_a_thin_microphone_has_no_bass():
    hertz, power = welch(scene(thin_share=1).heard, 16_000, nperseg=1024)
    assert power[(hertz > 0) & (hertz < 70)].mean() < 0.1 * power[hertz > 2000].mean()


def test_music_has_peaked_spectra():
    for seed in range(8):
        _, power = welch(music(32_000, np.random.default_rng(seed)), nperseg=2048)
        assert np.sort(power)[-100:].sum() > 0.6 * power.sum()


def test_a_telephone_passes_nothing_over_four_kilohertz():
    hertz, power = welch(scene(telephone_share=1).heard, 16_000)
    assert power[hertz > 4300].max() < 1e-4 * power.max()


@pytest.mark.speech
def test_no_loud_burst_sets_the_robust_level_of_the_speech_after_it(data):
    speech = read_audio(sorted((data / "read5k/dev").rglob("*.opus"))[0], 16_000)
    speech = speech[np.argmax(abs(speech) > 0.2 * speech.max()) :][:24_000]
    frontend = LogMel(16_000, 64)

    def level(control, before):
        """In dB, from 0.4 s into the speech."""
        samples = np.concatenate([before, np.zeros(1600 + -len(before) % 160), speech], dtype=np.float32)
        spectra = frontend(frontend.windows(torch.from_numpy(samples)[None]))
        return 4.343 * control.level(spectra, control.initial_state(spectra))[0][0, -108:].mean()

    bursts = [burst(np.random.default_rng(seed)) * speech.std() * 30 for seed in range(30)]
    plain, robust = (
        np.array([level(control, sound) - level(control, []) for sound in bursts])
        for control in (GainControl(64), RobustGainControl(64))
    )
    assert np.median(plain) > 20
    assert np.median(abs(robust)) < 4
    assert abs(robust).max() < 10


@pytest.mark.parametrize("kind", [GainControl, RobustGainControl])
def test_the_gain_control_removes_any_gain_and_pauses_hardly_move_it(kind):
    control = kind(64)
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


def test_the_prices_settle_where_every_level_meets_its_rate_and_noisy_scenes_are_drawn_up():
    control = RateControl(LatentQuantiser(4, 40, levels=5), 0.01, 0.01)
    level = torch.arange(5)[:, None]
    for _ in range(1500):
        bits = 0.5 * control.prices(level[:, 0])[:, None] ** -0.5  # they fall with the price
        control.update(control.spending(bits, level, torch.ones(5, 1)))
    assert bits[:, 0].tolist() == pytest.approx(control.wanted.tolist(), rel=0.06)
    too_few, too_many = (
        control.multipliers(control.spending(share * bits, level, torch.ones(5, 1))) for share in (0.6, 1.2)
    )
    assert (too_few < 0).all()
    assert (too_many > control.prices(level[:, 0])).all()


@pytest.mark.parametrize(
    ("options", "is_warm"),
    [((), True), (("phases.both.epochs=2",), True), (("phases.tiny.epochs=1",), False), (("encoder.width=64",), False)],
)
def test_dictation_1_stands_in_for_the_early_phases_unless_they_or_the_networks_change(
    python_m, corpus, tmp_path, monkeypatch, options, is_warm
):
    def stop(config, run):
        raise dsr.DsrError(f"{config.init}: {list(config.phases)}")

    monkeypatch.setattr(pipeline, "load_sources", stop)
    command = ("dsr.train", "experiment=dictation", "corpus=audio", f"corpus.root={corpus / 'test'}", f"out={tmp_path}")
    command += (f"cache={tmp_path}/cache",)
    late = ["both", "words", "more_words"]
    expected = f"dictation-1: {late}" if is_warm else f"None: {['spectra', 'tiny', *late]}"
    assert expected in python_m(*command, *options).error
    assert "has no effect" in python_m(*command, "init=dictation-1", "encoder.width=64").error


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
def test_the_spectra_and_the_frozen_whisper_are_those_of_transformers():
    from transformers import WhisperFeatureExtractor, WhisperForConditionalGeneration

    from dsr.recognizer.whisper.download import checkpoint_folder

    speech = read_audio(Path(__file__).parents[1] / "fixtures/a70ae63/speech.flac", 16_000)
    samples = np.pad(speech, (0, 480_000 - len(speech)))
    theirs = WhisperFeatureExtractor()(samples, sampling_rate=16_000, return_tensors="pt").input_features
    ours = log_mel(torch.from_numpy(np.pad(samples, 200, "reflect"))[None])[:, :3000]
    assert torch.allclose(ours.clamp(min=theirs.min()), theirs.transpose(1, 2), atol=1e-3)

    model = WhisperForConditionalGeneration.from_pretrained(checkpoint_folder("tiny"))
    whisper = FrozenWhisper(model)
    window = ours.clamp(min=SILENCE)
    for frames, tolerance in ((3000, 1e-4), (len(speech) // 160 + 24, 0.1)):  # whole, and with the kept padding
        encoded = whisper.encode(window[:, :frames])[-1]
        search = whisper.search(encoded, most_tokens=20)
        assert torch.allclose(
            whisper.predict(encoded, search.tokens, search.chosen), search.log_probabilities, atol=1e-2
        )
        wanted = model(window.transpose(1, 2), decoder_input_ids=search.tokens).logits.log_softmax(dim=2)[search.chosen]
        assert 6 < len(wanted) < 20
        assert (wanted.exp() * (wanted - search.log_probabilities)).sum(dim=1).mean() < tolerance

    spectra = window[:, : len(speech) // 160]
    blurred = (spectra + 0.2 * torch.randn(spectra.shape, generator=torch.manual_seed(0))).requires_grad_()
    before = distances(whisper, blurred, spectra, with_tokens=True).tokens
    [gradient] = torch.autograd.grad(before, blurred)
    after = distances(whisper, blurred - 0.1 * gradient / gradient.norm(), spectra, with_tokens=True).tokens
    assert float(before.detach() - after.detach()) == pytest.approx(0.1 * float(gradient.norm()), rel=0.3)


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

    trained("third", *options, "trained=detector", "phases.tiny.teachers=[]")
    assert dsr.load_client(tmp_path / "third").graph == dsr.load_client(tmp_path / "first").graph
    old, new = (dsr.load_server(tmp_path / name) for name in ("first", "third"))
    assert old.contract == new.contract
    old, new = (dequantise_weights(server.model.feature_decoder).weights for server in (old, new))
    changed = {name.split(".")[0] for name in old if not np.allclose(old[name], new[name], atol=1e-6)}
    assert changed == {"detector", "speech"}
