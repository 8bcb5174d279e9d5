"""Words that are said alone, without transcripts: found between a recording's pauses, or made from its vowels."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dsr.data.augment.noise import rms
from dsr.recognizer.whisper.segments import runs
from dsr.recognizer.whisper.spectrum import SAMPLE_RATE, SPEECH_LEVEL
from dsr.training.dictation.sounds import click

BLOCK = SAMPLE_RATE // 100
WORD_GAP_BLOCKS = 15  # a shorter pause may be the closure of a stop
FADE_BLOCKS = 5

_WORD_EDGE = 0.08  # these two are of the speech's level
_VOWEL_LEVEL = 0.45
_ONSET_BLOCKS = 25  # at most, before a word's first vowel,
_CODA_BLOCKS = 40  # and after its last
_HEAD_BLOCKS = (2, 10)  # of the first vowel, and then of the last
_TAIL_BLOCKS = (4, 30)
_FOUND_EDGE = 0.06  # of the loud blocks' level
_LONGEST_WORD = 70  # blocks, with half a gap on each side
_MARGIN_BLOCKS = 25  # at most, for a faint fricative or the release of a stop
_PITCH_WINDOW = 4 * BLOCK
_PITCH_LAGS = slice(SAMPLE_RATE // 450, SAMPLE_RATE // 65)
_PERIODIC = 0.45  # a normalised autocorrelation
_AUDIBLE = 0.03  # of the greatest power
_VOICED_BLOCKS = 6
_TRIES = 4  # to draw a vowel
_BEFORE_PEAK = (3, 8)  # these two are in blocks
_AFTER_PEAK = (7, 15)
_ATTACK_BLOCKS = (0.5, 2.5)
_DECAY_BLOCKS = (2, 8)
_CLOSURE_BLOCKS = (5, 15)
_RELEASE_DB = (-32, -10)


def found_words(samples: np.ndarray) -> Iterator[np.ndarray]:
    """Find the short, voiced sounds between the pauses of a recording (sample,). Each is a view (block, sample)."""
    blocks = samples[: len(samples) // BLOCK * BLOCK].reshape(-1, BLOCK)
    if len(blocks) < WORD_GAP_BLOCKS:
        return
    levels = blocks.std(axis=1, dtype=np.float32)
    loud = np.percentile(levels, 97)
    sounds = runs(maximum_filter1d(levels > _FOUND_EDGE * loud, WORD_GAP_BLOCKS))
    ends = [0, *(sound.stop for sound in sounds)]
    starts = [*(sound.start for sound in sounds), len(blocks)]
    for sound, before, after in zip(sounds, ends[:-1], starts[1:], strict=True):
        is_word = sound.stop - sound.start <= _LONGEST_WORD and levels[sound].max() > _VOWEL_LEVEL * loud
        if is_word and _is_voiced(blocks[sound].ravel()):
            yield blocks[max(before, sound.start - FADE_BLOCKS) : min(after, sound.stop + _MARGIN_BLOCKS)]


def _is_voiced(samples: np.ndarray) -> bool:
    """Tell a vowel from the click of a mouse, or a knock on the microphone."""
    windows = sliding_window_view(np.diff(samples.astype(np.float32)), _PITCH_WINDOW)[::BLOCK]
    correlations = np.fft.irfft(abs(np.fft.rfft(windows, 2 * _PITCH_WINDOW)) ** 2)
    power = correlations[:, 0]
    is_voiced = (correlations[:, _PITCH_LAGS].max(axis=1) > _PERIODIC * power) & (power > _AUDIBLE * power.max())
    return bool(is_voiced.sum() >= _VOICED_BLOCKS)


def spliced_word(blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Join a phrase's first vowel to its last one, in a recording (block, sample).

    That begins and ends as a word does that is said alone. Syllables cut out of sentences, if they were all, would
    teach the codec square edges, and to drop the faint release of a final stop.
    """
    levels = uniform_filter1d(blocks.std(axis=1), 3) + 1e-9
    is_vowel = levels >= min(_VOWEL_LEVEL * SPEECH_LEVEL, levels.max())
    is_sound = maximum_filter1d(is_vowel | (levels > _WORD_EDGE * SPEECH_LEVEL), WORD_GAP_BLOCKS)
    phrases = [run for run in runs(is_sound) if is_vowel[run].any()]
    vowel_blocks = np.array([min(is_vowel[run].sum(), WORD_GAP_BLOCKS) ** 2 for run in phrases])  # clicks have few
    phrase = phrases[rng.choice(len(phrases), p=vowel_blocks / vowel_blocks.sum())]
    first, last = phrase.start + np.flatnonzero(is_vowel[phrase])[[0, -1]]
    start = max(0, phrase.start - FADE_BLOCKS, first - _ONSET_BLOCKS)
    end = min(phrase.stop + 2 * FADE_BLOCKS, last + _CODA_BLOCKS)

    head = first + int(levels[first : first + rng.integers(*_HEAD_BLOCKS)].argmax())
    earliest = max(0, last - rng.integers(*_TAIL_BLOCKS))
    tail = earliest + int(levels[earliest : last + 1].argmax())
    if last - first < _CODA_BLOCKS or tail <= head:  # it is a word already
        return blocks[start:end]
    ending = blocks[tail:end] * (levels[head] / levels[tail])
    fade = np.linspace(0, 1, BLOCK, dtype=np.float32)
    return np.vstack([blocks[start:head], (1 - fade) * blocks[head] + fade * ending[0], ending[1:]])


def curt_word(blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cut a vowel out of a recording (block, sample), to begin abruptly and end in a stop, as "up" does.

    Read speech has few such words, and a codec that has met none takes them for a bark or a note.
    """
    levels = uniform_filter1d(blocks.std(axis=1), _VOICED_BLOCKS) + 1e-9
    for peak in rng.choice(len(levels), _TRIES, p=levels**3 / np.sum(levels**3)):
        start = max(0, peak - rng.integers(*_BEFORE_PEAK))
        samples = blocks[start : peak + rng.integers(*_AFTER_PEAK)].ravel()
        if len(samples) > _PITCH_WINDOW and _is_voiced(samples):
            break
    times = np.arange(len(samples)) / BLOCK
    attack, decay = rng.uniform(*_ATTACK_BLOCKS), rng.uniform(*_DECAY_BLOCKS)
    envelope = np.minimum(1, np.minimum(times / attack, times[::-1] / decay)) ** 2
    release = click(rng)
    release *= rng.choice([0, 1, 1]) * rms(samples) / rms(release) * 10 ** (rng.uniform(*_RELEASE_DB) / 20)
    closure = np.zeros(BLOCK * rng.integers(*_CLOSURE_BLOCKS) + -len(release) % BLOCK)
    word = np.concatenate([samples * envelope, closure, release], dtype=np.float32)
    return np.pad(word, FADE_BLOCKS * BLOCK).reshape(-1, BLOCK)
