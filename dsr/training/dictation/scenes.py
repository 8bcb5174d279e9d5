"""Dynamic mixing: each training example is a new scene of speech, pauses, a room, noise and a microphone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import NonNegativeFloat
from scipy import fft
from scipy.ndimage import maximum_filter1d

from dsr.data.augment.noise import coloured_noise, rms
from dsr.data.augment.perturb import Share
from dsr.data.augment.responses import random_room
from dsr.options import Settings
from dsr.recognizer.whisper.spectrum import SAMPLE_RATE, SPEECH_LEVEL
from dsr.training.dictation.lone_words import BLOCK, FADE_BLOCKS, WORD_GAP_BLOCKS, curt_word, spliced_word
from dsr.training.dictation.sounds import burst, music

_ACTIVE_DB = 30  # under the loud blocks
_HANGOVER_BLOCKS = 10
_MARGIN_BLOCKS = 12  # of its own background, around a recording's speech
_PAUSE_SECONDS = (0.3, 3.0)
_TIGHT_SHARE = 0.25
_CURT_SHARE = 0.5  # of the words that are not found
_ENOUGH_WORDS = 1000
_BURST_GAP_SECONDS = 0.25  # at most, between a burst and the speech
_FAINT_SNR_DB = (25, 55)
_MUSIC_ALONE = 0.5  # of the scenes without speech
_ROOMS = 64
_COLOURS = 12
_FULL_SCALE = 32768


class SceneSettings(Settings):
    """Each share is of all scenes."""

    speeds: tuple[float, float]
    pause_share: Share
    no_speech_share: Share
    found_share: Share
    room_share: Share
    noise_share: Share
    snr_db: tuple[float, float]
    faint_share: Share
    music_share: Share
    burst_share: Share
    burst_db: tuple[float, float]
    equaliser_db: NonNegativeFloat
    telephone_share: Share
    thin_share: Share
    clipped_share: Share
    gain_db: tuple[float, float]


class Scene(NamedTuple):
    """Arrays (sample,)."""

    heard: np.ndarray
    """What the microphone gives."""
    clean: np.ndarray
    """The speech alone, at `SPEECH_LEVEL`. It is zero in the pauses that were put in."""
    speech: np.ndarray
    """Whether someone is speaking."""
    spoken: np.ndarray
    """Whether this is part of a recording, and not a pause that was put in."""


class SceneMixer:
    """Draws scenes of `length` samples. Recordings are int16 arrays, and `shares` are their chances to be drawn.

    `words` are those that `found_words` finds in them.
    """

    def __init__(
        self,
        recordings: Sequence[np.ndarray],
        shares: np.ndarray,
        noises: Sequence[np.ndarray],
        length: int,
        settings: SceneSettings,
        words: Sequence[np.ndarray] = (),
    ) -> None:
        self._recordings = recordings
        self._words = words
        self._cumulative = np.cumsum(shares / shares.sum())[:-1]
        self._noises = noises
        self._length = length
        self._settings = settings
        self._size = fft.next_fast_len(length, real=True)
        self._hertz = fft.rfftfreq(self._size, 1 / SAMPLE_RATE).astype(np.float32)
        mels = np.log1p(self._hertz / 700) / np.log1p(self._hertz[-1] / 700)
        self._ripples = np.array([np.cos(np.pi * order * mels) / order for order in range(1, 7)], np.float32)
        rng = np.random.default_rng(0)
        self._rooms = [fft.rfft(random_room(SAMPLE_RATE, rng), self._size) for _ in range(_ROOMS)]
        self._colours = [coloured_noise(2 * self._size, slope, rng) for slope in np.linspace(-0.5, 2.5, _COLOURS)]

    def draw(self, rng: np.random.Generator, one_word: bool = False, has_speech: bool = True) -> Scene:
        """Mix a scene of continuous speech, or of `one_word` that is cut tight, or of noise or music alone."""
        settings = self._settings
        source_length = fft.next_fast_len(round(self._size * rng.uniform(*settings.speeds)), real=True)
        bursts, free = self._bursts(settings.burst_share * (2 if one_word else 1), rng)
        start, end = (edge * source_length // self._size for edge in free)
        rows = np.zeros((3, source_length), np.float32)
        if has_speech:
            rows[:, start:end] = (self._word if one_word else self._talk)(end - start, rng)
        source, speech, spoken = rows
        # Another length of the inverse transform is speed perturbation.
        clean = _resized(fft.rfft(source), len(self._hertz)) * (self._size / source_length)
        positions = np.arange(self._length) * source_length // self._size
        speech = speech[positions] > 0
        spoken = spoken[positions] > 0

        heard = clean * self._rooms[rng.integers(_ROOMS)] if rng.random() < settings.room_share else clean
        is_loud = not has_speech or rng.random() < settings.noise_share
        # Before anyone speaks, the gain control raises even a faint background to the level of speech.
        noisy = is_loud or rng.random() < settings.faint_share
        if noisy:
            snr_db = rng.uniform(*(settings.snr_db if is_loud else _FAINT_SNR_DB))
            # A note or two cannot be told from a word, so music alone needs a longer scene.
            music_share = settings.music_share if has_speech or one_word else _MUSIC_ALONE
            heard = heard + self._noise(has_speech, music_share, rng) * SPEECH_LEVEL * 10 ** (-snr_db / 20)
        samples = fft.irfft(heard * self._microphone(rng), self._size)[: self._length]
        if not noisy and rng.random() < 0.5:
            samples = samples * spoken  # padding with zeros
        samples = self._converted(samples, bursts, rng)
        clean = fft.irfft(clean, self._size)[: self._length]
        return Scene(samples, clean, speech, spoken)

    def _bursts(self, share: float, rng: np.random.Generator) -> tuple[np.ndarray, tuple[int, int]]:
        """Maybe a beep, click or squelch tail before, after or over the speech; and the span left to the speech."""
        samples = np.zeros(self._length, np.float32)
        if rng.random() >= share:
            return samples, (0, self._size)
        sound = burst(rng)[: self._length // 3] * SPEECH_LEVEL * 10 ** (rng.uniform(*self._settings.burst_db) / 20)
        longest_gap = min(round(SAMPLE_RATE * _BURST_GAP_SECONDS), self._length // 8)
        outer = int(rng.choice([0, 1]) * rng.integers(longest_gap))
        taken = outer + len(sound) + int(rng.integers(longest_gap))
        position, free = (
            (outer, (taken, self._size)),
            (self._length - outer - len(sound), (0, self._length - taken)),
            (int(rng.integers(self._length - len(sound))), (0, self._size)),
        )[rng.choice(3, p=[0.7, 0.15, 0.15])]
        samples[position : position + len(sound)] = sound
        return samples, free

    def _talk(self, length: int, rng: np.random.Generator) -> np.ndarray:
        """Three rows (sample,): recordings and pauses end to end, where there is speech, and where a recording is."""
        rows = np.zeros((3, length), np.float32)
        position = self._pause(length, rng)
        end = length if position else length - self._pause(length, rng)
        while position < end:
            samples, speech = self._recording(rng)
            # Half begin where their recording does, as a message would.
            start = 0 if position or rng.random() < 0.5 else int(rng.integers(max(1, len(samples) - end // 2)))
            count = min(len(samples) - start, end - position)
            rows[0, position : position + count] = samples[start : start + count]
            rows[1, position : position + count] = speech[start : start + count]
            rows[2, position : position + count] = 1
            position += count + int(rng.integers(1, SAMPLE_RATE // 10))
        return rows

    def _word(self, length: int, rng: np.random.Generator) -> np.ndarray:
        """Rows as of `_talk`, with one word. Some are cut tight, and a third begin with the scene."""
        # A corpus with few words of its own would repeat them too often.
        if rng.random() < self._settings.found_share * min(1, len(self._words) / _ENOUGH_WORDS):
            pair = [self._words[index] for index in rng.integers(len(self._words), size=2)]
            blocks = min(pair, key=len).astype(np.float32)  # the short ones are rarer, and harder
        else:
            make = curt_word if rng.random() < _CURT_SHARE else spliced_word
            blocks = make(self._recording(rng)[0].reshape(-1, BLOCK), rng)
        levels = blocks.std(axis=1)
        is_active = levels >= levels.max() * 10 ** (-_ACTIVE_DB / 20)
        first, last = np.flatnonzero(is_active)[[0, -1]]
        is_tight = rng.random() < _TIGHT_SHARE or blocks.size > length
        kept = slice(first, last + 1) if is_tight else slice(None)
        word = blocks[kept].ravel()[:length] * SPEECH_LEVEL / max(rms(blocks[first : last + 1]), 1e-6)
        edges = np.minimum(np.arange(len(word)), np.arange(len(word))[::-1])
        position = int(rng.choice([0, 1, 1]) * rng.integers(length - len(word) + 1))
        rows = np.zeros((3, length), np.float32)
        span = slice(position, position + len(word))
        rows[0, span] = word * np.minimum(1, edges / (BLOCK if is_tight else FADE_BLOCKS * BLOCK))
        rows[1, span] = np.repeat(maximum_filter1d(is_active, WORD_GAP_BLOCKS)[kept], BLOCK)[:length]
        rows[2, span] = 1
        return rows

    def _pause(self, length: int, rng: np.random.Generator) -> int:
        if rng.random() >= self._settings.pause_share:
            return 0
        return min(round(SAMPLE_RATE * rng.uniform(*_PAUSE_SECONDS)), length * 2 // 3)

    def _recording(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One at `SPEECH_LEVEL`, without the pauses at its ends, and where its speech is."""
        samples = self._recordings[int(np.searchsorted(self._cumulative, rng.random()))].astype(np.float32)
        blocks = np.pad(samples, (0, -len(samples) % BLOCK + BLOCK)).reshape(-1, BLOCK)
        power = blocks.var(axis=1)
        loud, quiet = np.percentile(power, [95, 10])
        active = power >= min(max(loud * 10 ** (-_ACTIVE_DB / 10), 4 * quiet), loud)
        first, last = np.flatnonzero(active)[[0, -1]]
        kept = slice(max(0, first - _MARGIN_BLOCKS), last + _MARGIN_BLOCKS)
        speech = maximum_filter1d(active & (power > 0), 2 * _HANGOVER_BLOCKS + 1)
        gain = SPEECH_LEVEL / max(float(np.sqrt(power[active].mean())), 1.0)
        return blocks[kept].ravel() * gain, np.repeat(speech[kept], BLOCK)

    def _noise(self, has_speech: bool, music_share: float, rng: np.random.Generator) -> np.ndarray:
        """The spectrum of one or two noises with an RMS of one. They may swell, fade, begin and end."""
        total = np.zeros(self._size, np.float32)
        has_music = rng.random() < music_share
        for layer in range(rng.integers(1, 3)):
            kind = rng.random()
            if has_music and not layer:
                noise = music(self._size, rng)
            elif kind < 0.25 and has_speech:
                talkers = [self._recording(rng)[0] for _ in range(rng.integers(4, 10))]
                noise = np.sum([self._excerpt(talker, rng) for talker in talkers], axis=0)
            else:
                bank = self._noises if kind < 0.65 and len(self._noises) else self._colours
                noise = self._excerpt(bank[int(rng.integers(len(bank)))], rng)
            knots = 10 ** (rng.normal(0, rng.choice([0, 0, 3, 8]), rng.integers(2, 30)) / 20)
            envelope = np.interp(np.arange(self._size), np.linspace(0, self._size, len(knots)), knots)
            total += noise * envelope * (rng.uniform(0.2, 1) / max(rms(noise), 1e-6))
        spectrum = fft.rfft(total) * self._equaliser(8.0, rng)
        if rng.random() < 0.3:
            spectrum *= self._hertz < rng.uniform(3400, 7000)
        return spectrum * np.float32(self._size / max(np.sqrt(2) * np.linalg.norm(spectrum), 1e-6))

    def _excerpt(self, samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.resize(np.roll(samples, -rng.integers(len(samples))), self._size).astype(np.float32)

    def _equaliser(self, deviation_db: float, rng: np.random.Generator) -> np.ndarray:
        heights = rng.normal(0, deviation_db * rng.random(), len(self._ripples)).astype(np.float32)
        return 10 ** (heights @ self._ripples / 20)

    def _microphone(self, rng: np.random.Generator) -> np.ndarray:
        response = self._equaliser(self._settings.equaliser_db, rng)
        if rng.random() < self._settings.telephone_share:
            high_pass = 1 / np.sqrt(1 + (rng.uniform(50, 350) / (self._hertz + 1)) ** 8)
            response *= high_pass * np.clip((rng.uniform(3500, 4100) - self._hertz) / 200, 0, 1)
        elif rng.random() < self._settings.thin_share:
            response /= np.sqrt(1 + (rng.uniform(150, 700) / (self._hertz + 1)) ** 4)
        return response

    def _converted(self, samples: np.ndarray, bursts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Through an amplifier and a 16-bit converter."""
        if rng.random() < self._settings.clipped_share:
            limit = np.abs(samples).max() * rng.uniform(0.1, 0.6)
            samples = samples.clip(-limit, limit)
        gain = 10 ** (rng.uniform(*self._settings.gain_db) / 20)
        return (np.round((samples + bursts) * (gain * _FULL_SCALE)) / _FULL_SCALE).astype(np.float32)


def _resized(spectrum: np.ndarray, bins: int) -> np.ndarray:
    return np.pad(spectrum[:bins], (0, max(0, bins - len(spectrum))))
