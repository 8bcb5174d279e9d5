"""The Lagrange multipliers of the rate-distortion loss, steered so that each level keeps to its bit rate."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsr.channel import LatentQuantiser

_INTEGRAL_GAIN = 0.01
_SMOOTHING = 0.05
_MEAN_NOISINESS = 0.3
_TERM_GAINS = (1.0, 3.0, 8.0)  # about one over each term's mean square
_RATIO_LIMITS = (0.5, 2.0)


class Spending(NamedTuple):
    """Tensors (scene,)."""

    level: Tensor
    noisiness: Tensor
    ratio: Tensor
    """The bits that the speech took, over those that its level allows."""
    weight: Tensor
    """The share of the frames that this is measured on."""


class RateControl(nn.Module):
    """A proportional-integral controller of the log multiplier's mean, and its slopes over level and noise."""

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
        self.register_buffer("integral", torch.tensor([mean, slope, 0.0]))
        self.register_buffer("proportional", torch.zeros(3))

    def multipliers(self, spent: Spending) -> Tensor:
        """The loss for each bit in each scene, (scene,). It rises with what the scene spends, to even the rates out."""
        steered = (self._terms(spent) @ (self.integral + self.proportional)).exp()
        return steered * spent.ratio.clamp(*_RATIO_LIMITS)

    def spending(self, bits: Tensor, level: Tensor, counted: Tensor, noisiness: Tensor) -> Spending:
        """From the bits that were spent, their levels and which count, all (scene, frame); and `Scene.noisiness`."""
        frames = counted.sum(dim=1)
        ratio = (bits / self.wanted[level] * counted).sum(dim=1) / frames.clamp(min=1)
        return Spending(level[:, 0], noisiness, torch.where(frames > 0, ratio, 1.0), frames / counted.shape[1])

    def update(self, spent: Spending) -> None:
        """Steer the multipliers by what a batch has spent."""
        excess = (spent.ratio - 1) * spent.weight
        error = (excess @ self._terms(spent) / len(excess) * excess.new_tensor(_TERM_GAINS)).clamp(-1, 1)
        self.integral += _INTEGRAL_GAIN * error
        self.proportional.lerp_(error, _SMOOTHING)

    def _terms(self, spent: Spending) -> Tensor:
        """(scene, term): what the log multiplier is linear in."""
        positions = self.positions[spent.level]
        return torch.stack([torch.ones_like(positions), positions, spent.noisiness - _MEAN_NOISINESS], dim=1)
