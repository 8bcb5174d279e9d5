"""SpecAugment (Park et al., 2019): frequency and time masks, with no time warping."""

from dataclasses import dataclass

import torch
from torch import Tensor

_FREQUENCY_MASKS = 2
_MAX_TIME_MASK_FRAMES = 12


@dataclass(frozen=True)
class SpecAugment:
    """Zeroes about `frequency_share` of the bands and `time_share` of the frames, in each utterance others.

    A mask is half of its widest on average. That sets the paper's F, and its number of time masks.
    """

    frequency_share: float
    time_share: float

    def __call__(self, features: Tensor) -> Tensor:
        """Features are (batch, frame, band). It draws from torch's generator on the CPU."""
        batch, frames, bands = features.shape
        max_bands = 2 * self.frequency_share * bands / _FREQUENCY_MASKS
        time_masks = round(2 * self.time_share * frames / _MAX_TIME_MASK_FRAMES)
        kept_bands = _unmasked(batch, bands, _FREQUENCY_MASKS, max_bands).to(features.device)
        kept_frames = _unmasked(batch, frames, time_masks, _MAX_TIME_MASK_FRAMES).to(features.device)
        return features * (kept_frames[:, :, None] & kept_bands[:, None])


def _unmasked(batch: int, size: int, masks: int, max_width: float) -> Tensor:
    """Whether each position is outside all masks, (batch, position)."""
    widths = max_width * torch.rand(batch, masks, 1)
    starts = (size - widths) * torch.rand(batch, masks, 1)
    offsets = torch.arange(size) - starts
    inside = (offsets >= 0) & (offsets < widths)
    return ~inside.any(dim=1)
