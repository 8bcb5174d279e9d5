"""Frame stacking, which lowers the frame rate of all that follows: the network, the link and the search."""

from pydantic import PositiveInt
from torch import Tensor

from dsr.stage import CausalStage, State, register


@register("stack")
class Stack(CausalStage):
    """Frame stacking with the subsampling factor `stride`: so many frames become one, the oldest first."""

    def __init__(self, inputs: PositiveInt, stride: PositiveInt) -> None:
        super().__init__()
        self.stride = stride
        self.outputs = stride * inputs

    def initial_state(self, first: Tensor) -> State:
        return ()

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        return frames.reshape(frames.shape[0], -1, self.outputs), state
