"""The interface of an acoustic model."""

from abc import abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from dsr.stage import Signal, Stage

_SYNONYMS = {"accumulate": "count", "m_step": "update", "mix_up": "grow", "clone_from_parents": "inherit"}
_PRIOR_FLOOR = 0.01  # of the uniform prior


class AcousticModel(Stage):
    """The HMMs' output densities: what the server received, (batch, frame, value), to log scores (batch, frame, state).

    It is trained by expectation maximisation: `accumulate` sums sufficient statistics for each state, and `m_step`
    turns them into parameters. A new model scores all states alike, which is the flat start of Baum-Welch training.

    `count`, `update`, `grow` and `inherit` are synonyms of four methods. A subclass may define or call either name.
    """

    reads: Signal
    typical_scale: float
    """Where the search for the best acoustic scale starts."""
    learns_states: bool = True
    """Whether states have parameters of their own, for Baum-Welch to re-estimate and a decision tree to tie."""
    shared: ClassVar[tuple[str, ...]] = ()
    """The tensors whose first axis is not the state."""
    states: int

    def __init_subclass__(cls) -> None:
        """Bind both names of a method to its nearest definition, so that `super()` works under either."""
        super().__init_subclass__()
        for names in _SYNONYMS.items():
            nearest = next(vars(base)[name] for base in cls.__mro__ for name in names if name in vars(base))
            if any(getattr(cls, name) is not nearest for name in names):
                for name in names:
                    setattr(cls, name, nearest)

    @abstractmethod
    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        """The sufficient statistics (pair, statistic) of each frame (pair, value) in its state (pair,)."""

    def accumulate(self, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """The E-step's sums (state, ...), over frames that are in `states` with the probabilities `weights`."""
        weighted = self.statistics(frames, states) * weights[:, None]
        sums = weighted.new_zeros(self.states, weighted.shape[1])
        return sums.index_add_(0, states, weighted).to(torch.float64)

    @abstractmethod
    def m_step(self, counts: Tensor) -> None:
        """Re-estimate the parameters from accumulated statistics. States that were never visited keep usable values."""

    def mix_up(self) -> bool:
        """Add mixture components for further passes to train, or return False at full size."""
        return False

    def clone_from_parents(self, model: "AcousticModel", parents: Tensor) -> None:
        """Start each state as a copy of its parent (state,) in another model of this kind."""
        tensors = model.state_dict()
        cloned = {name: tensor if name in self.shared else tensor[parents] for name, tensor in tensors.items()}
        self.load_state_dict(cloned)

    count = accumulate
    update = m_step
    grow = mix_up
    inherit = clone_from_parents

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        """The log likelihood (...) of summed `statistics` (..., statistic) under the one state that fits them best.

        Unless a model knows better, its statistics are taken for counts.
        """
        return multinomial_likelihood(statistics)

    @property
    def mixture_weights(self) -> Tensor | None:
        """(state, component), if all states mix the same components."""
        return None


def multinomial_likelihood(counts: Tensor) -> Tensor:
    """The log likelihood (...) of counts (..., outcome) under their own relative frequencies."""
    counts = counts.clamp(min=0)
    totals = counts.sum(dim=-1, keepdim=True).clamp(min=1e-30)
    return torch.xlogy(counts, counts / totals).sum(dim=-1)


def class_priors(posteriors: Tensor) -> Tensor:
    """The classes' relative frequencies, from their posteriors summed for each state, (state, class).

    A class that the training data hardly shows is floored, or each time it is sent would outweigh all others.
    """
    frequencies = posteriors.sum(dim=0) / posteriors.sum()
    return frequencies.clamp(min=_PRIOR_FLOOR / posteriors.shape[1])
