"""The interface of a posterior estimator."""

from abc import abstractmethod

from torch import Tensor

from dsr.stage import CausalStage, State


class Estimator(CausalStage):
    """Maps features (batch, frame, feature) to posteriors (batch, frame, class)."""

    @abstractmethod
    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        """`step` before its softmax."""

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        logits, state = self.logits(frames, state)
        return logits.softmax(dim=2), state
