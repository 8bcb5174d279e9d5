"""The verifier's network, which knows which phones a model confuses. `scripts/train_verifier.py` trains it."""

from dataclasses import dataclass

import numpy as np

from dsr.recognizer.hmm.evidence import Evidence

LONGEST_FRAMES = 30
"""Items that are longer count as this long."""
CONTEXT_FRAMES = 10
"""Added to the words' frames in their mean, which so fades for a short sentence."""


@dataclass(frozen=True, eq=False)
class VerifierNetwork:
    """Convolutions over the frames, pooling over each item, and a perceptron. A layer's last row is its bias."""

    expected: np.ndarray  # (unit, embedding) for the hypothesis's phones
    heard: np.ndarray  # (unit, embedding) for the likely ones
    frame_layer: np.ndarray
    convolution: np.ndarray
    item_layer: np.ndarray
    output_layer: np.ndarray

    def __call__(self, evidence: Evidence) -> np.ndarray:
        """Return what to add to each item's log odds, (item,)."""
        expected = self.expected[evidence.units]
        heard = evidence.heard @ self.heard
        hidden = _dense(np.hstack([frame_inputs(evidence), expected, heard, expected * heard]), self.frame_layer)
        padded = np.pad(hidden, ((1, 1), (0, 0)))
        hidden = _dense(np.hstack([padded[:-2], hidden, padded[2:]]), self.convolution)

        lengths = evidence.lengths[:, None]
        starts = lengths.cumsum() - evidence.lengths
        sums = np.add.reduceat(hidden, starts)
        in_words = hidden[evidence.units > 0]
        context = np.broadcast_to(in_words.sum(axis=0) / (len(in_words) + CONTEXT_FRAMES), sums.shape)
        pooled = [np.log1p(sums), sums / lengths, np.maximum.reduceat(hidden, starts), context]
        sizes = np.log1p(lengths.clip(max=LONGEST_FRAMES)) - 2
        hidden = _dense(np.hstack([*pooled, evidence.summaries, sizes]), self.item_layer)
        return hidden @ self.output_layer[:-1, 0] + self.output_layer[-1, 0]


def frame_inputs(evidence: Evidence) -> np.ndarray:
    """Return the inputs (frame, feature) that need no weights."""
    own = evidence.heard[np.arange(len(evidence.units)), evidence.units]
    return np.column_stack([evidence.frames, own, evidence.heard[:, 0], np.log(evidence.heard.sum(axis=1))])


def _dense(inputs: np.ndarray, layer: np.ndarray) -> np.ndarray:
    return np.maximum(inputs @ layer[:-1] + layer[-1], 0)
