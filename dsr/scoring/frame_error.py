"""How good a network is before any HMM is trained: the measures of Stadermann and Rigoll."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from dsr.scoring.wer import AlignedWords, error_counts


class FrameErrors:
    """Adds up errors over utterances. `units` gives each class's phone or word, the same for `sil` and `sp`."""

    def __init__(self, units: Sequence[str]) -> None:
        names, self._unit_of_class = np.unique(units, return_inverse=True)
        self._membership = np.eye(len(names), dtype=np.float32)[self._unit_of_class]  # (class, unit)
        self._frames = 0
        self._wrong_class = 0
        self._wrong_unit = 0
        self._sequences: list[AlignedWords] = []

    def add(self, posteriors: np.ndarray, labels: np.ndarray) -> None:
        """Posteriors (frame, class) against aligned classes (frame,)."""
        reference = self._unit_of_class[labels]
        hypothesis = (posteriors @ self._membership).argmax(axis=1)
        self._frames += len(labels)
        self._wrong_class += int((posteriors.argmax(axis=1) != labels).sum())
        self._wrong_unit += int((hypothesis != reference).sum())
        self._sequences.append(AlignedWords.compare(_without_repeats(reference), _without_repeats(hypothesis)))

    def summary(self) -> dict[str, float]:
        """Metrics by name, with rates in percent. The phoneme error rate leaves the insertions out."""
        counts = error_counts(self._sequences)
        phonemes = sum(sequence.words for sequence in self._sequences)
        return {
            "frame_error": 100 * self._wrong_class / self._frames,
            "phoneme_frame_error": 100 * self._wrong_unit / self._frames,
            "phoneme_error": 100 * (counts.substitutions + counts.deletions) / phonemes,
            "phonemes": phonemes,
            **counts._asdict(),
        }


def _without_repeats(units: np.ndarray) -> list[str]:
    return [str(unit) for unit, _ in groupby(units.tolist())]
