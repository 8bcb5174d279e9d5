"""The multi-layer perceptron of Stadermann and Rigoll: a window of frames in, one posterior vector out."""

from abc import abstractmethod
from itertools import pairwise
from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.estimator.base import Estimator
from dsr.stage import State, repeat, stored_as


class WindowEstimator(Estimator):
    """Decides on each frame from the frames around it alone."""

    spacing: int = 1

    @abstractmethod
    def classify(self, windows: Tensor) -> Tensor:
        """(..., frame in the window, feature) to logits (..., class)."""

    def initial_state(self, first: Tensor) -> State:
        return (repeat(first, 2 * self.lookahead),)

    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        history = torch.cat([state[0], frames], dim=1)
        windows = history.unfold(1, 2 * self.lookahead + 1, 1)[..., :: self.spacing].transpose(2, 3)
        return self.classify(windows), (history[:, frames.shape[1] :],)


@stored_as("mlp")
class Mlp(WindowEstimator):
    """Sees `context` frames on each side, `spacing` frames apart, through `layers` hidden layers."""

    def __init__(
        self,
        inputs: PositiveInt,
        classes: PositiveInt,
        hidden: PositiveInt = 500,
        layers: PositiveInt = 1,
        context: NonNegativeInt = 3,
        spacing: PositiveInt = 1,
        activation: Literal["sigmoid", "relu"] = "sigmoid",
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0,
    ) -> None:
        super().__init__()
        self.outputs, self.lookahead, self.spacing = classes, context * spacing, spacing
        self.network = nn.Sequential()
        for size, following in pairwise([inputs * (2 * context + 1), *[hidden] * layers]):
            self.network.append(nn.Linear(size, following))
            self.network.append(nn.Sigmoid() if activation == "sigmoid" else nn.ReLU())
            self.network.append(nn.Dropout(dropout))
        self.network.append(nn.Linear(hidden, classes))

    def classify(self, windows: Tensor) -> Tensor:
        return self.network(windows.flatten(-2))
