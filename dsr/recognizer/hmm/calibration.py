"""Platt scaling: a logistic function that turns a verification score into the probability that the words are right."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsr.errors import DsrError

VERSION = 1
_NEWTON_STEPS = 50


@dataclass(frozen=True)
class Calibration:
    """confidence = sigmoid(`slope` x score + `bias`). The score is a log likelihood ratio per frame, not scaled."""

    slope: float
    bias: float
    version: int = VERSION

    def __post_init__(self) -> None:
        if self.version > VERSION:
            raise DsrError(f"calibration version {self.version}, but this dsr reads up to {VERSION}; upgrade dsr")

    def confidence(self, score: float) -> float:
        """
        >>> Calibration(slope=2.0, bias=1.0).confidence(-0.5)
        0.5
        """
        return 0.5 + 0.5 * math.tanh((self.slope * score + self.bias) / 2)  # a sigmoid that cannot overflow

    @classmethod
    def fit(cls, right: np.ndarray, wrong: np.ndarray) -> Calibration:
        """Logistic regression on the scores (trial,) of right and of wrong results.

        The targets lie a little inside 0 and 1, so that the slope is finite even if the two do not overlap.
        """
        scores = np.concatenate([right, wrong])
        inputs = np.column_stack([scores, np.ones(len(scores))])
        targets = np.repeat([1 - 1 / (len(right) + 2), 1 / (len(wrong) + 2)], [len(right), len(wrong)])

        def loss(parameters: np.ndarray) -> float:
            logits = inputs @ parameters
            return float(np.sum(np.logaddexp(0, logits) - targets * logits))

        parameters = np.zeros(2)
        for _ in range(_NEWTON_STEPS):
            predicted = 0.5 + 0.5 * np.tanh(inputs @ parameters / 2)
            gradient = inputs.T @ (predicted - targets)
            hessian = inputs.T * (predicted * (1 - predicted)) @ inputs
            step = np.linalg.lstsq(hessian, gradient, rcond=None)[0]
            while loss(parameters - step) > loss(parameters):
                step /= 2
            parameters -= step
        slope, bias = parameters.tolist()
        return cls(slope, bias)


GENERIC = Calibration(slope=2.1, bias=5.8)
"""For a model that has none of its own. It is that of `an4_best`, so for any other it is only a guide."""
