"""The speech and the noise that scenes are mixed from, as 16-bit samples on disk."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsr.console import log, track
from dsr.data.augment.noise import recorded_noises
from dsr.data.corpus import Utterance
from dsr.errors import DsrError
from dsr.recognizer.whisper.spectrum import SAMPLE_RATE
from dsr.training.core.ragged import Ragged, Split
from dsr.training.core.run import Run
from dsr.training.dictation.config import DictationConfig
from dsr.training.dictation.lone_words import found_words
from dsr.training.dictation.scenes import SceneMixer, SceneSettings

_PIECE_SAMPLES = 36 * SAMPLE_RATE  # a longer recording is cut up, as each scene measures the level of a whole one
_PEAK = 32_000


@dataclass(frozen=True)
class Recordings:
    pieces: list[np.ndarray]
    chances: np.ndarray
    """(piece,) how often each is drawn."""
    words: list[np.ndarray]
    """Those that are said alone in the pieces, each (block, sample)."""


@dataclass(frozen=True)
class Sources:
    key: list[object]
    speech: Mapping[Split, Recordings]
    noises: list[np.ndarray]

    def mixer(self, split: Split, length: int, settings: SceneSettings) -> SceneMixer:
        speech = self.speech[split]
        return SceneMixer(speech.pieces, speech.chances, self.noises, length, settings, speech.words)


def load_sources(config: DictationConfig, run: Run) -> Sources:
    utterances: dict[Split, list[Utterance]] = {"train": run.corpus.train, "dev": run.corpus.dev}

    def decoded(split: Split) -> Iterator[np.ndarray]:
        for utterance in track(utterances[split], "audio"):
            yield _in_16_bits(utterance.read(SAMPLE_RATE))[:, None]

    archive = run.cache.archive("audio", run.corpus_inputs, 1000 / SAMPLE_RATE, decoded)
    speech = {split: _recordings(archive[split], part, config.shares) for split, part in utterances.items()}
    log.info("%.1f hours of speech", len(archive.train.rows) / SAMPLE_RATE / 3600)
    noises = [_in_16_bits(piece) for piece in recorded_noises(tuple(config.noise), SAMPLE_RATE)]
    return Sources([archive.key, config.shares, [piece[::100] for piece in noises]], speech, noises)


def _recordings(samples: Ragged, utterances: Sequence[Utterance], shares: Mapping[str, float]) -> Recordings:
    """Each subset is drawn by its share, or else by its part of the hours; and within it, each second alike."""
    pieces = []
    subsets = []
    for index, utterance in enumerate(utterances):
        whole = samples.rows[samples.offsets[index] : samples.offsets[index + 1], 0]
        for piece in _pieces(whole, _PIECE_SAMPLES):
            pieces.append(piece)
            subsets.append(utterance.subset)
    if not pieces:
        raise DsrError("corpus: its training or development recordings are all silent; check the audio files")
    totals: Counter[str] = Counter()
    for piece, subset in zip(pieces, subsets, strict=True):
        totals[subset] += len(piece)
    per_sample = {subset: shares.get(subset, total / totals.total()) / total for subset, total in totals.items()}
    chances = [len(piece) * per_sample[subset] for piece, subset in zip(pieces, subsets, strict=True)]
    return Recordings(pieces, np.array(chances), [word for piece in pieces for word in found_words(piece)])


def _pieces(samples: np.ndarray, longest: int) -> list[np.ndarray]:
    """Equal parts of at most that length, but for those that are all zeros."""
    return [piece for piece in np.array_split(samples, 1 + len(samples) // longest) if piece.any()]


def _in_16_bits(samples: np.ndarray) -> np.ndarray:
    """At full scale, so that a quiet recording loses nothing."""
    peak = float(abs(samples).max(initial=1e-9))
    return (samples * (_PEAK / peak)).round().astype(np.int16)
