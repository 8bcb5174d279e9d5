"""Calibration: logistic regression from the evidence for each word and pause to the probability that it is right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsr import storage
from dsr.errors import DsrError
from dsr.recognizer.hmm.evidence import Evidence
from dsr.recognizer.hmm.verifier_network import VerifierNetwork

VERSION = 2
UNTAGGED_BONUS = 1.0
"""Added to the log odds of a word that carries no tag, in a sentence with words that do. It matters less."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """An item's log odds are `weights` times its `inputs`. A sentence is right if all its items are."""

    weights: tuple[float, ...]
    networks: tuple[VerifierNetwork, ...] = ()
    """They know one model's phones and scores, and serve that model and those that are adapted from it."""
    acoustic_scale: float | None = None
    """That of the scores on which it was fitted. `GENERIC` has none, and takes the decoder's."""
    version: int = VERSION

    @classmethod
    def from_tree(cls, tree: storage.Tree) -> Calibration:
        """Read a stored calibration. Version 1 weighed a score that is no longer measured, and becomes `GENERIC`."""
        version = tree.get("version", 1)
        if version > VERSION:
            raise DsrError(f"calibration version {version}, but this dsr reads up to {VERSION}; upgrade dsr")
        return GENERIC if version == 1 else storage.from_tree(cls, tree)

    def inputs(self, evidence: Evidence) -> np.ndarray:
        """Return what is weighed, (item, weight): the summaries, and the networks' mean opinion."""
        opinions = sum((network(evidence) for network in self.networks), np.zeros(len(evidence.items)))
        return np.column_stack([evidence.summaries, opinions / max(1, len(self.networks))])

    def probabilities(self, inputs: np.ndarray, bonuses: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the probability (item,) that each is right, with `bonuses` (item,) added to the log odds."""
        return np.exp(-np.logaddexp(0, -inputs @ self.weights - bonuses))


GENERIC = Calibration((6.07, -3.65, 8.32, -3.6, -3.08, 0.12, 1.66, 1.48, -3.26, 0.0))
"""For a model that has none of its own. It was fitted on `english` and made a little stricter, and is only a guide."""
