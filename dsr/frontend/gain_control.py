"""Automatic gain control on log spectra."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from dsr.frontend.recursion import one_pole
from dsr.stage import CausalStage, State, register

FLOOR = -12.0  # nats under the mean power: 52 dB
CENTRE = -4.0
SPREAD = 3.0


@register("gain_control")
class GainControl(CausalStage):
    """Log power spectra relative to their running mean power, scaled for a network.

    The mean forgets with the time constant `memory_frames`. It is a mean of power, not of its logarithm, so speech
    sets it and pauses hardly move it. It is taken over the telephone band, which every microphone has and in which
    fricatives do not dominate. A constant gain makes no difference at all.
    """

    def __init__(self, inputs: PositiveInt, memory_frames: PositiveFloat = 300.0) -> None:
        super().__init__()
        self.outputs = inputs
        self.measured = slice(inputs // 8, inputs * 2 // 3)  # of mel bands up to 8 kHz
        self.pole = memory_frames / (memory_frames + 1)

    def initial_state(self, first: Tensor) -> State:
        """The decayed sums of the power and of the frames' count."""
        return (first.new_zeros(len(first), 1, 2),)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        level, state = self.level(frames, state)
        relative = (frames - level).clamp(min=FLOOR)
        return (relative - CENTRE) / SPREAD, state

    def level(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        """(batch, frame, band) to the log of the running mean power, (batch, frame, 1)."""
        power = frames[:, :, self.measured].exp().mean(dim=2, keepdim=True)
        sums = one_pole(torch.cat([power, torch.ones_like(power)], dim=2), self.pole, state[0])
        return (sums[:, :, :1] / sums[:, :, 1:]).log(), (sums[:, -1:],)
