"""The Lagrange multipliers of the rate-distortion loss, steered so that each level keeps to its bit rate."""

import math

import torch
from torch import Tensor, nn

from dsr.channel import LatentQuantiser

_INTEGRAL_GAIN = 0.01
_SMOOTHING = 0.05


class RateControl(nn.Module):
    """A proportional-integral controller of the log multiplier's mean and its slope over the levels."""

    wanted: Tensor  # (level,) bits a frame
    positions: Tensor  # (level,) from -1 to 1
    integral: Tensor
    proportional: Tensor

    def __init__(self, quantiser: LatentQuantiser, lowest_level: float, highest_level: float) -> None:
        """The two numbers are the first multipliers of those levels."""
        super().__init__()
        wanted = torch.tensor(quantiser.bit_rates) * quantiser.frame_ms / 1000
        mean = math.log(highest_level * lowest_level) / 2
        slope = math.log(highest_level / lowest_level) / 2
        self.register_buffer("wanted", wanted, persistent=False)
        self.register_buffer("positions", torch.linspace(-1, 1, len(wanted)), persistent=False)
        self.register_buffer("integral", torch.tensor([mean, slope]))
        self.register_buffer("proportional", torch.zeros(2))

    def multipliers(self, level: Tensor) -> Tensor:
        """The loss for each bit, at levels (...)."""
        mean, slope = self.integral + self.proportional
        return (mean + slope * self.positions[level]).exp()

    def update(self, bits: Tensor, level: Tensor, counted: Tensor) -> None:
        """From the bits that were spent, their levels and which of them count, all (batch, frame)."""
        excess = (bits / self.wanted[level] - 1) * counted
        tilt = 3 * (excess * self.positions[level]).mean()  # the positions' variance is a third
        error = torch.stack([excess.mean(), tilt]).clamp(-1, 1)
        self.integral += _INTEGRAL_GAIN * error
        self.proportional.lerp_(error, _SMOOTHING)
