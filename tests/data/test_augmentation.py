"""Speech levels, noise, held-out sets and augmentation."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from audio_files import tone

from dsr import DsrError
from dsr.data.augment.noise import active_level, add_noise, coloured_noise, noise_files, rms, telephone_band
from dsr.data.augment.perturb import Augmentation
from dsr.data.corpus import Corpus, Utterance, hold_out
from dsr.evaluation.conditions import with_tests


def test_pauses_do_not_lower_the_active_level():
    speech = tone(8000, seconds=4)
    padded = np.pad(speech, 32000)
    assert 20 * np.log10(active_level(padded, 8000) / rms(speech)) == pytest.approx(0, abs=0.4)
    assert rms(padded) < 0.6 * rms(speech)
    assert active_level(np.zeros(100), 8000) == 0


@pytest.mark.parametrize(("snr_db", "noise_length"), [(20, 50_000), (0, 3000)])
def test_noise_is_added_at_the_stated_snr(snr_db, noise_length):
    rng = np.random.default_rng(0)
    speech = tone(8000)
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
    assert [len(split) for split in hold_out(utterances(speakers=1), 7)] == [33, 7]


def test_augmentation_keeps_the_originals_first_and_repeats_exactly():
    settings = Augmentation(copies=2, speeds=[1.25], gain_db=6, equaliser_db=3, noise_share=1)
    corpus = Corpus("c", utterances(4), [], {}, [])
    augmented = settings.training_set(corpus, seed=0)
    again = settings.training_set(corpus, seed=0)
    assert set(augmented[:40]) == set(corpus.train)
    faster = augmented[40].read(8000)
    assert len(faster) == 6400
    assert np.abs(np.fft.rfft(faster, 8000)).argmax() == 550
    np.testing.assert_array_equal(faster, again[40].read(8000))


def word_over_a_hum(sample_rate):
    """Half a second of 1 kHz in the middle of 1.5 s of 200 Hz, which is 40 dB fainter."""
    word = np.pad(tone(sample_rate, 1000, seconds=0.5), sample_rate // 2)
    return word + 0.01 * tone(sample_rate, 200, seconds=1.5)


def copies(read=word_over_a_hum, **settings):
    corpus = Corpus("c", [Utterance(f"u{index}", ("a",), "s", read) for index in range(20)], [], {}, [])
    return Augmentation(**settings).augmented_copy(corpus, 1, seed=0)


def strongest_hertz(samples, sample_rate=8000):
    return np.abs(np.fft.rfft(samples)).argmax() * sample_rate / len(samples)


def test_pauses_are_zeros_or_the_recordings_own_background():
    kinds = set()
    for copy in copies(pause_share=1):
        samples = copy.read(8000)
        start = np.flatnonzero(abs(samples) > 0.5 * abs(samples).max())[0] - 4000
        assert len(samples) <= 8000 * (1.5 + 2 * 2.5)
        assert abs(samples[: start + 3900]).max() < 0.1 * abs(samples).max()
        if start > 4000:
            pause = samples[: start - 10]
            kinds.add(pause.any())
            assert not pause.any() or strongest_hertz(pause) == pytest.approx(200, abs=15)
    assert kinds == {True, False}


def test_a_tight_cut_keeps_the_whole_word():
    samples = copies(tight_share=1)[0].read(8000)
    assert 4000 <= len(samples) <= 4600
    assert np.square(samples).sum() == pytest.approx(np.square(word_over_a_hum(8000)).sum(), rel=1e-3)


def test_an_utterance_without_speech_has_no_words_and_no_trace_of_them():
    augmented = copies(no_speech_share=0.5, noise_snr_db=(40, 40))
    assert 3 < sum(not copy.words for copy in augmented) < 17
    for copy in augmented:
        assert (abs(copy.read(8000)).max() > 0.3 * abs(word_over_a_hum(8000)).max()) == bool(copy.words)


def test_a_telephone_leaves_nothing_above_4_khz_and_a_room_rings_on():
    def chord(sample_rate):
        return (tone(sample_rate, 1000) + tone(sample_rate, 5000)) * np.hanning(sample_rate).astype(np.float32)

    for copy in copies(chord, telephone_share=1):
        spectrum = abs(np.fft.rfft(copy.read(16000)))
        assert spectrum[5000] < 1e-3 * spectrum[1000]
    after_the_word = slice(8100, 8400)
    for copy in copies(room_share=1):
        assert strongest_hertz(copy.read(8000)[after_the_word]) == pytest.approx(1000, abs=60)


def test_recorded_noise_is_used_and_may_change_within_an_utterance(tmp_path):
    for hertz in (2000, 3000):
        soundfile.write(tmp_path / f"{hertz}.wav", tone(8000, hertz), 8000)
    settings = {"noise_share": 1, "noise_snr_db": (10, 10), "noise_folders": [tmp_path]}

    def at_both_ends(copy):
        samples = copy.read(8000)
        return round(strongest_hertz(samples[:800]), -2), round(strongest_hertz(samples[-800:]), -2)

    steady = set(map(at_both_ends, copies(**settings)))
    changing = set(map(at_both_ends, copies(**settings, noise_change_share=1)))
    assert {(2000, 2000), (3000, 3000)} <= steady
    assert not steady & {(2000, 3000), (3000, 2000)}
    assert changing & {(2000, 3000), (3000, 2000)}


def test_a_voice_in_the_background_is_far_quieter_than_the_talker():
    for copy in copies(voice_share=1):
        added = copy.read(8000) - word_over_a_hum(8000)
        assert -26 < 20 * np.log10(rms(added) / active_level(word_over_a_hum(8000), 8000)) < -11


def test_the_test_set_of_pauses_has_two_seconds_on_each_side():
    corpus = Corpus("c", [], [], {"test": [Utterance("u", ("a",), "s", word_over_a_hum)]}, [])
    zeros, background = (utterance.read(8000) for utterance in with_tests(corpus, ["pauses"]).tests["pauses"])
    for samples in (zeros, background):
        np.testing.assert_allclose(samples[16000:-16000], word_over_a_hum(8000))
    assert not zeros[:16000].any()
    assert strongest_hertz(background[-16000:]) == 200


def test_a_mistyped_noise_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("DSR_DATA", str(tmp_path))
    assert noise_files([Path("esc10")]) == []
    for folder in (Path("nosie"), tmp_path):
        with pytest.raises(DsrError, match="no recordings in"):
            noise_files([folder])
