"""Automatic gain control on log spectra."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from dsr.frontend.recursion import one_pole
from dsr.stage import CausalStage, State, register

FLOOR = -12.0  # nats under the mean power: 52 dB
CENTRE = -4.0
SPREAD = 3.0

_RELEASE = 0.35  # nats a frame, at the fastest
_BRIEF_FRAMES = 8.0  # a level that rests on no more is released that fast,
_STEADY = (0.65, 0.8)  # and so is one whose steadiness reaches the second of these; that of speech is about 0.5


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


@register("robust_gain_control")
class RobustGainControl(GainControl):
    """A gain control that a beep, a click or a squelch tail cannot set.

    The mean power may not exceed a peak follower. That falls fast if the mean rests on a few frames, as after a click,
    or on frames of equal power, as after a beep. So the level of such a sound is gone within a syllable, while that of
    speech outlasts its pauses.
    """

    def initial_state(self, first: Tensor) -> State:
        """The decayed sums of the power, its root and the count; the power's mean weighted by itself; and the peak."""
        return (first.new_zeros(len(first), 1, 5),)

    def level(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        total, roots, count, loud, peak = state[0][:, 0].unbind(dim=1)
        means = []
        for power in frames[:, :, self.measured].exp().mean(dim=2).unbind(dim=1):
            total = self.pole * total + power
            roots = self.pole * roots + power.sqrt()
            count = self.pole * count + 1
            loud = loud + (power - loud) * (power / total)
            amplitude = total / roots
            brevity = _BRIEF_FRAMES * amplitude / roots  # by Kish's effective sample size
            steadiness = amplitude.square() / loud  # 1 for a sound that is only ever on or off
            haste = torch.maximum(brevity.square(), (steadiness - _STEADY[0]) / (_STEADY[1] - _STEADY[0]))
            peak = torch.maximum(power, peak * (-_RELEASE * haste.clamp(max=1)).exp())
            mean = torch.minimum(total / count, peak)
            # What is cut from the mean is forgotten, so that the next sound sets the level as at a stream's start.
            cut = mean * count / total
            count, roots, loud = count * cut.sqrt(), roots * cut, loud * cut
            total = mean * count
            means.append(mean)
        next_state = torch.stack([total, roots, count, loud, peak], dim=1)[:, None]
        return torch.stack(means, dim=1).log()[:, :, None], (next_state,)
