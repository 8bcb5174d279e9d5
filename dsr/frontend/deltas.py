"""First and second time derivatives by linear regression."""

import torch
from pydantic import NonNegativeInt
from torch import Tensor

from dsr.stage import CausalStage, State, repeat, stored_as


@stored_as("deltas")
class Deltas(CausalStage):
    """Keeps `columns` and appends their deltas over +-`window` frames and accelerations over +-`acceleration_window`.

    An `acceleration_window` of 0 leaves the accelerations out, and a `window` of 0 leaves both out.
    """

    def __init__(self, columns: list[int], window: NonNegativeInt = 3, acceleration_window: NonNegativeInt = 2) -> None:
        super().__init__()
        self.columns, self.window, self.acceleration_window = columns, window, window and acceleration_window
        self.lookahead = window + self.acceleration_window
        self.outputs = len(columns) * (1 + bool(window) + bool(self.acceleration_window))

    def initial_state(self, first: Tensor) -> State:
        return (repeat(first[:, :, self.columns], 2 * self.lookahead),) if self.window else ()

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        if not self.window:
            return frames[:, :, self.columns], state
        count = frames.shape[1]
        static = torch.cat([state[0], frames[:, :, self.columns]], dim=1)
        delta = _slope(static, self.window)
        parts = [static.narrow(1, self.lookahead, count), delta.narrow(1, self.acceleration_window, count)]
        if self.acceleration_window:
            parts.append(_slope(delta, self.acceleration_window))
        return torch.cat(parts, dim=2), (static[:, count:],)


class DeltaVariances(CausalStage):
    """The variances of what `deltas` gives, from those of its input frames, if these are independent."""

    def __init__(self, deltas: Deltas) -> None:
        super().__init__()
        self.columns, self.lookahead, self.outputs = deltas.columns, deltas.lookahead, deltas.outputs
        alone = Deltas([0], deltas.window, deltas.acceleration_window)
        self.squares = alone(torch.eye(2 * self.lookahead + 1)[:, :, None])[:, self.lookahead].square()  # (tap, order)

    def initial_state(self, first: Tensor) -> State:
        return (repeat(first[:, :, self.columns], 2 * self.lookahead),)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        history = torch.cat([state[0], frames[:, :, self.columns]], dim=1)
        variances = history.unfold(1, len(self.squares), 1) @ self.squares
        return variances.transpose(2, 3).flatten(2), (history[:, frames.shape[1] :],)


def _slope(frames: Tensor, window: int) -> Tensor:
    """(batch, frame, value) to (batch, frame - 2 * window, value)."""
    count, lags = frames.shape[1] - 2 * window, range(1, window + 1)
    differences = [
        lag * (frames.narrow(1, window + lag, count) - frames.narrow(1, window - lag, count)) for lag in lags
    ]
    return torch.stack(differences).sum(dim=0) / (2 * sum(lag * lag for lag in lags))
