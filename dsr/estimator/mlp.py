"""The multi-layer perceptron of Stadermann and Rigoll: a window of frames in, one posterior vector out."""

from abc import abstractmethod
from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.estimator.base import Estimator
from dsr.stage import State, register, repeat


class WindowEstimator(Estimator):
    """A feed-forward estimator: it classifies each frame from a context window of spliced frames."""

    spacing: int = 1
    """The dilation of the window: it takes every frame that is a multiple of this from its centre."""

    @abstractmethod
    def classify(self, windows: Tensor) -> Tensor:
        """Context windows (..., frame in the window, feature) to logits (..., class)."""

    def initial_state(self, first: Tensor) -> State:
        """The frames that the next window reaches back to."""
        return (repeat(first, 2 * self.lookahead),)

    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        history = torch.cat([state[0], frames], dim=1)
        spans = history.unfold(1, 2 * self.lookahead + 1, 1)  # (batch, frame, feature, frame in the span)
        windows = spans[..., :: self.spacing].transpose(2, 3)
        return self.classify(windows), (history[:, frames.shape[1] :],)


@register("mlp")
class Mlp(WindowEstimator):
    """An MLP of `layers` hidden layers, over `context` frames on each side that are `spacing` frames apart."""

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
        self.outputs = classes
        self.lookahead = context * spacing
        self.spacing = spacing
        self.network = nn.Sequential()
        size = inputs * (2 * context + 1)
        for _ in range(layers):
            self.network.append(nn.Linear(size, hidden))
            self.network.append(nn.Sigmoid() if activation == "sigmoid" else nn.ReLU())
            self.network.append(nn.Dropout(dropout))
            size = hidden
        self.network.append(nn.Linear(hidden, classes))

    def classify(self, windows: Tensor) -> Tensor:
        return self.network(windows.flatten(-2))
