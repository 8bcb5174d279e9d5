"""The interface of an acoustic model."""

from abc import abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from dsr.stage import Signal, Stage


class AcousticModel(Stage):
    """Maps what the server received, (batch, frame, value), to log scores (batch, frame, state).

    It learns from sufficient statistics: `count` adds them up for each state, and `update` turns them into parameters.
    A new model scores all states alike, which is the flat start of Baum-Welch training.
    """

    reads: Signal
    typical_scale: float
    """Where the search for the best acoustic scale starts."""
    learns_states: bool = True
    """Whether states have parameters of their own, for Baum-Welch to re-estimate and a tree to tie."""
    shared: ClassVar[tuple[str, ...]] = ()
    """The tensors whose first axis is not the state."""
    states: int

    @abstractmethod
    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        """What each frame (pair, value) adds to the counts of its state (pair,), as (pair, statistic)."""

    def count(self, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """The expectation step, (state, ...), from frames that are in `states` with the probabilities `weights`."""
        terms = self.statistics(frames, states) * weights[:, None]
        return terms.new_zeros(self.states, terms.shape[1]).index_add_(0, states, terms).to(torch.float64)

    @abstractmethod
    def update(self, counts: Tensor) -> None:
        """The maximisation step. States that were never visited keep usable values."""

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        """Summed `statistics` (..., statistic) to the log likelihood (...) of the one state that fits them best.

        Unless a model knows better, its statistics are taken for counts.
        """
        return multinomial_likelihood(statistics)

    def inherit(self, model: "AcousticModel", parents: Tensor) -> None:
        """Start each state as a copy of its parent (state,) in another model of this kind."""
        values = model.state_dict()
        self.load_state_dict({name: value if name in self.shared else value[parents] for name, value in values.items()})

    @property
    def mixture_weights(self) -> Tensor | None:
        """(state, component), if all states mix the same components."""
        return None

    def grow(self) -> bool:
        """Add parameters for further passes to train, or return False at full size."""
        return False


def multinomial_likelihood(counts: Tensor) -> Tensor:
    """(..., outcome) to (...), under the relative frequencies of the counts themselves."""
    counts = counts.clamp(min=0)
    return torch.xlogy(counts, counts / counts.sum(dim=-1, keepdim=True).clamp(min=1e-30)).sum(dim=-1)


def class_priors(posteriors: Tensor) -> Tensor:
    """The classes' relative frequencies, from their posteriors summed for each state, (state, class).

    A class that the training data hardly shows is floored, or each time it is sent would outweigh all others.
    """
    return (posteriors.sum(dim=0) / posteriors.sum()).clamp(min=0.01 / posteriors.shape[1])
