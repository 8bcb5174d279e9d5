"""A lower frame rate for all that follows: the network, the link and the search."""

from pydantic import PositiveInt
from torch import Tensor

from dsr.stage import CausalStage, State, stored_as


@stored_as("stack")
class Stack(CausalStage):
    """Joins every `stride` frames into one, the oldest first."""

    def __init__(self, inputs: PositiveInt, stride: PositiveInt) -> None:
        super().__init__()
        self.stride, self.outputs = stride, stride * inputs

    def initial_state(self, first: Tensor) -> State:
        return ()

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        return frames.reshape(frames.shape[0], -1, self.outputs), state
