"""Speech levels, noise, held-out sets and augmentation."""

import numpy as np
import pytest
from audio_files import tone

from dsr.data.augment.noise import active_level, add_noise, coloured_noise, rms, telephone_band
from dsr.data.augment.perturb import Augmentation
from dsr.data.corpus import Corpus, Utterance, hold_out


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
