"""Audio, text and noise."""

import numpy as np
import pytest
import soundfile
import torch

from dsr import DsrError
from dsr.data.audio import as_samples, read_audio
from dsr.data.augment.noise import active_level, add_noise, coloured_noise, rms, telephone_band
from dsr.data.augment.perturb import Augmentation
from dsr.data.corpus import Corpus, Utterance, hold_out


def tone(rate, hertz=440, seconds=1.0):
    return (0.5 * np.sin(2 * np.pi * hertz * np.arange(int(rate * seconds)) / rate)).astype(np.float32)


@pytest.mark.parametrize(
    ("rate", "channels", "kind", "subtype"),
    [
        (8000, 1, "WAV", "PCM_16"),
        (8000, 1, "WAV", "ULAW"),
        (16000, 2, "FLAC", "PCM_24"),
        (44100, 2, "WAVEX", "FLOAT"),
        (16000, 1, "NIST", "PCM_16"),
    ],
)
def test_every_rate_and_format_gives_the_same_samples(tmp_path, rate, channels, kind, subtype):
    path = tmp_path / "é a=b.audio"
    soundfile.write(path, np.tile(tone(rate)[:, None], channels), rate, subtype, format=kind)
    np.testing.assert_allclose(read_audio(path, 8000)[50:-50], tone(8000)[50:-50], atol=0.02)
    np.testing.assert_allclose(read_audio(path, 8000, 0.25, 0.5)[50:-50], tone(8000)[2050:3950], atol=0.02)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        (b"", "cannot be read as audio"),
        (b"hello" * 50, "cannot be read as audio"),
        (b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head".ljust(2000), "sph2pipe"),
    ],
    ids=["missing", "empty", "text", "shorten"],
)
def test_unreadable_audio_is_named_with_its_cause(tmp_path, content, message):
    if content is not None:
        (tmp_path / "x.wav").write_bytes(content)
    with pytest.raises(DsrError, match=rf"x\.wav: .*{message}"):
        read_audio(tmp_path / "x.wav", 8000)


def test_samples_come_as_floats_int16_tensors_or_channels():
    samples = tone(8000)
    forms = [samples.tolist(), (samples * 32768).astype(np.int16), torch.tensor(samples)[None], np.c_[samples, samples]]
    for form in forms:
        np.testing.assert_allclose(as_samples(form), samples, atol=1e-4)
    for bad in (np.array([np.nan]), np.arange(9), np.zeros((20, 20)), b"bytes"):
        with pytest.raises(DsrError, match=r"^samples: "):
            as_samples(bad)


def test_pauses_do_not_lower_the_active_level():
    speech = tone(8000, seconds=4)
    padded = np.pad(speech, 32000)
    assert 20 * np.log10(active_level(padded, 8000) / rms(speech)) == pytest.approx(0, abs=0.4)
    assert rms(padded) < 0.6 * rms(speech)
    assert active_level(np.zeros(100), 8000) == 0


@pytest.mark.parametrize(("snr_db", "noise_length"), [(20, 50_000), (0, 3000)])
def test_noise_is_added_at_the_stated_snr(snr_db, noise_length):
    rng, speech = np.random.default_rng(0), tone(8000)
    noisy = add_noise(speech, coloured_noise(noise_length, 1, rng), snr_db, rms(speech), rng)
    assert 20 * np.log10(rms(speech) / rms(noisy - speech)) == pytest.approx(snr_db, abs=0.01)


@pytest.mark.parametrize(("hertz", "gain"), [(80, 0), (300, 0.707), (1000, 1), (3400, 0.707), (3900, 0)])
def test_the_telephone_band(hertz, gain):
    assert rms(telephone_band(tone(8000, hertz), 8000)[2000:]) / rms(tone(8000)) == pytest.approx(gain, abs=0.02)


def utterances(speakers):
    return [Utterance(f"u{index}", ("a",), f"s{index % speakers}", tone) for index in range(40)]


def test_whole_speakers_are_held_out_when_there_are_enough():
    rest, held = hold_out(utterances(speakers=10), 7)
    assert (len(rest), len(held)) == (32, 8)
    assert not {u.speaker for u in rest} & {u.speaker for u in held}
    assert [len(part) for part in hold_out(utterances(speakers=1), 7)] == [33, 7]


def test_augmentation_keeps_the_originals_first_and_repeats_exactly():
    settings = Augmentation(copies=2, speeds=[1.25], gain_db=6, equaliser_db=3, noise_share=1)
    corpus = Corpus("c", utterances(4), [], {}, [])
    drawn, again = settings.training_set(corpus, seed=0), settings.training_set(corpus, seed=0)
    assert set(drawn[:40]) == set(corpus.train)
    faster = drawn[40].read(8000)
    assert len(faster) == 6400
    assert np.abs(np.fft.rfft(faster, 8000)).argmax() == 550
    np.testing.assert_array_equal(faster, again[40].read(8000))
