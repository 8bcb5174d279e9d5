"""The interface of a posterior estimator."""

from abc import abstractmethod

from torch import Tensor

from dsr.stage import CausalStage, State


class Estimator(CausalStage):
    """An acoustic network: features (batch, frame, feature) to posteriors (batch, frame, class).

    A subclass sets `outputs` and `lookahead`, and defines `initial_state` and `logits`.
    """

    @abstractmethod
    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        """The logits (batch, frame, class), which are `step` before its softmax, and the next state."""

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        logits, state = self.logits(frames, state)
        return logits.softmax(dim=2), state
