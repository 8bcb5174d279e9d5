"""Delta and acceleration features: first and second time derivatives by linear regression."""

import torch
from pydantic import NonNegativeInt
from torch import Tensor

from dsr.stage import CausalStage, State, register, repeat


@register("deltas")
class Deltas(CausalStage):
    """The static features in `columns`, then their deltas, then their accelerations.

    The regressions span `window` and `acceleration_window` frames on each side. An `acceleration_window` of 0 leaves
    the accelerations out, and a `window` of 0 leaves both out.
    """

    def __init__(self, columns: list[int], window: NonNegativeInt = 3, acceleration_window: NonNegativeInt = 2) -> None:
        super().__init__()
        self.columns = columns
        self.window = window
        self.acceleration_window = acceleration_window if window else 0
        self.lookahead = self.window + self.acceleration_window
        derivatives = [span for span in (self.window, self.acceleration_window) if span]
        self.outputs = len(columns) * (1 + len(derivatives))

    def initial_state(self, first: Tensor) -> State:
        """The static features that the next frame's regressions reach back to."""
        if not self.window:
            return ()
        return (repeat(first[:, :, self.columns], 2 * self.lookahead),)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        if not self.window:
            return frames[:, :, self.columns], state
        count = frames.shape[1]
        static = torch.cat([state[0], frames[:, :, self.columns]], dim=1)
        delta = _regression(static, self.window)
        orders = [static.narrow(1, self.lookahead, count), delta.narrow(1, self.acceleration_window, count)]
        if self.acceleration_window:
            orders.append(_regression(delta, self.acceleration_window))
        return torch.cat(orders, dim=2), (static[:, count:],)


class DeltaVariances(CausalStage):
    """Variance propagation through `deltas`: from independent input frames' variances to those of its output."""

    def __init__(self, deltas: Deltas) -> None:
        super().__init__()
        self.columns = deltas.columns
        self.lookahead = deltas.lookahead
        self.outputs = deltas.outputs
        # Each output is a weighted sum of input frames, whose weights are the responses to impulses.
        impulses = torch.eye(2 * self.lookahead + 1)[:, :, None]
        responses = Deltas([0], deltas.window, deltas.acceleration_window)(impulses)
        self._squared_weights = responses[:, self.lookahead].square()  # (tap, order)

    def initial_state(self, first: Tensor) -> State:
        return (repeat(first[:, :, self.columns], 2 * self.lookahead),)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        history = torch.cat([state[0], frames[:, :, self.columns]], dim=1)
        variances = history.unfold(1, len(self._squared_weights), 1) @ self._squared_weights
        return variances.transpose(2, 3).flatten(2), (history[:, frames.shape[1] :],)


def _regression(frames: Tensor, window: int) -> Tensor:
    """The least-squares slope around each frame, (batch, frame, value) to (batch, frame - 2 * window, value)."""
    count = frames.shape[1] - 2 * window
    lags = range(1, window + 1)
    terms = []
    for lag in lags:
        later = frames.narrow(1, window + lag, count)
        earlier = frames.narrow(1, window - lag, count)
        terms.append(lag * (later - earlier))
    return torch.stack(terms).sum(dim=0) / (2 * sum(lag * lag for lag in lags))
