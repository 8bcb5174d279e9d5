"""The Lagrange multipliers of the rate-distortion loss, steered so that each level keeps to its bit rate."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dsr.channel import LatentQuantiser

# Levels are calibrated on audiobooks, which say more in a second than most scenes do. If the scenes got the whole rate,
# calibration would shrink the latents, and the feature decoder would meet sizes that it has not learnt.
_SCENES_SHARE = 0.88
_INTEGRAL_GAIN = 0.02
_SMOOTHING = 0.05
_TERM_GAINS = (1.0, 3.0)  # about one over each term's mean square
_PENALTY = 4.0
_EXCESS_LIMIT = 0.4


class Spending(NamedTuple):
    """Tensors (scene,)."""

    level: Tensor
    ratio: Tensor
    """The bits that the speech took, over those that its level allows."""
    weight: Tensor
    """The share of the frames that this is measured on."""


class RateControl(nn.Module):
    """A proportional-integral controller of the log multiplier's mean, and of its slope over the levels."""

    wanted: Tensor  # (level,) bits a frame
    positions: Tensor  # (level,) from -1 to 1
    integral: Tensor
    proportional: Tensor

    def __init__(self, quantiser: LatentQuantiser, lowest_level: float, highest_level: float) -> None:
        """The two numbers are the first multipliers of those levels."""
        super().__init__()
        wanted = _SCENES_SHARE * torch.tensor(quantiser.bit_rates) * quantiser.frame_ms / 1000
        mean = math.log(highest_level * lowest_level) / 2
        slope = math.log(highest_level / lowest_level) / 2
        self.register_buffer("wanted", wanted, persistent=False)
        self.register_buffer("positions", torch.linspace(-1, 1, len(wanted)), persistent=False)
        self.register_buffer("integral", torch.tensor([mean, slope]))
        self.register_buffer("proportional", torch.zeros(2))

    def multipliers(self, spent: Spending) -> Tensor:
        """The loss for each bit of speech in each scene, (scene,), as in an augmented Lagrangian.

        It is negative where a scene spends far too little, as noisy ones do. A price near zero would not raise their
        rate, since the straight-through gradient does not show what finer steps would gain.
        """
        return self.prices(spent.level) * (1 + _PENALTY * (spent.ratio - 1).clamp(-_EXCESS_LIMIT, _EXCESS_LIMIT))

    def prices(self, level: Tensor) -> Tensor:
        """The loss for each bit at these levels, where a scene keeps to its rate."""
        return (self._terms(level) @ (self.integral + self.proportional)).exp()

    def spending(self, bits: Tensor, level: Tensor, counted: Tensor) -> Spending:
        """From the bits that were spent, their levels and which count, all (scene, frame)."""
        frames = counted.sum(dim=1)
        ratio = (bits / self.wanted[level] * counted).sum(dim=1) / frames.clamp(min=1)
        return Spending(level[:, 0], torch.where(frames > 0, ratio, 1.0), frames / counted.shape[1])

    def update(self, spent: Spending) -> None:
        """Steer the multipliers by what a batch has spent."""
        excess = (spent.ratio - 1) * spent.weight
        error = (excess @ self._terms(spent.level) / len(excess) * excess.new_tensor(_TERM_GAINS)).clamp(-1, 1)
        self.integral += _INTEGRAL_GAIN * error
        self.proportional.lerp_(error, _SMOOTHING)

    def _terms(self, level: Tensor) -> Tensor:
        """(scene, term): what the log multiplier is linear in."""
        positions = self.positions[level]
        return torch.stack([torch.ones_like(positions), positions], dim=1)
