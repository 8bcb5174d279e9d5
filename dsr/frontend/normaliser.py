"""Online cepstral mean and variance normalisation (CMVN), which never looks at the future."""

from collections.abc import Iterable, Sequence

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from dsr.frontend.recursion import one_pole
from dsr.stage import CausalStage, State, register

_LIMIT = 6.0  # standard deviations; digital silence lies far outside, and would swamp the running mean
_VARIANCE_FLOOR = 1e-8


@register("normaliser")
class Normaliser(CausalStage):
    """Global CMVN with the training set's statistics, and with `running_mean` online mean subtraction after it.

    The running mean is that of the first `static` features, and forgets with the time constant `memory_frames`. It
    starts at the training mean, which counts as `prior_frames` frames, so that the first frames of a stream are not
    subtracted from themselves.

    `level` lists the energy dimensions, which a gain shifts. Their common running mean is taken out before all else
    and has no prior, so the gain makes no difference at all.
    """

    mean: Tensor
    deviation: Tensor
    energy_mask: Tensor  # (feature,) 1 for an energy dimension, else 0

    def __init__(
        self,
        inputs: PositiveInt,
        static: PositiveInt,
        running_mean: bool = False,
        memory_frames: PositiveFloat = 300.0,
        prior_frames: NonNegativeFloat = 20.0,
        level: Sequence[int] = (),
    ) -> None:
        super().__init__()
        self.outputs = inputs
        self.static = static
        self.running_mean = running_mean
        self.prior_frames = prior_frames
        self._forgetting = memory_frames / (memory_frames + 1)
        self._energy_dimensions = len(level) if running_mean else 0
        energy_mask = torch.tensor([float(feature in level) for feature in range(inputs)])
        self.register_buffer("energy_mask", energy_mask, persistent=False)
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("deviation", torch.ones(inputs))

    def fit(self, utterances: Iterable[Tensor]) -> None:
        """Accumulate the global statistics from utterances, each (frame, feature)."""
        moments = torch.zeros(3, self.outputs, dtype=torch.float64)
        for utterance in utterances:
            if not len(utterance):
                continue
            batch, _ = self._remove_gain(utterance[None], utterance.new_zeros(1, 1, 2))
            frames = batch[0]
            moments += torch.stack([torch.ones_like(frames), frames, frames.square()]).sum(dim=1)
        count, total, total_of_squares = moments
        self.mean.copy_(total / count)
        variance = total_of_squares / count - self.mean.square()
        self.deviation.copy_(variance.clamp(min=_VARIANCE_FLOOR).sqrt())

    def initial_state(self, first: Tensor) -> State:
        """The decayed sums of the static features and of the energy, each beside the decayed count of frames."""
        return first.new_zeros(len(first), 1, self.static + 1), first.new_zeros(len(first), 1, 2)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        static_sums, energy_sums = state
        frames, energy_sums = self._remove_gain(frames, energy_sums)
        frames = ((frames - self.mean) / self.deviation).clamp(-_LIMIT, _LIMIT)
        if not self.running_mean:
            return frames, state
        static = frames[:, :, : self.static]
        dynamic = frames[:, :, self.static :]
        mean, static_sums = self._running_mean(static, static_sums, self.prior_frames)
        return torch.cat([static - mean, dynamic], dim=2), (static_sums, energy_sums)

    def _remove_gain(self, frames: Tensor, sums: Tensor) -> tuple[Tensor, Tensor]:
        if not self._energy_dimensions:
            return frames, sums
        energy = (frames * self.energy_mask).sum(dim=2, keepdim=True) / self._energy_dimensions
        gain, sums = self._running_mean(energy, sums, prior_frames=0)
        return frames - gain * self.energy_mask, sums

    def _running_mean(self, values: Tensor, sums: Tensor, prior_frames: float) -> tuple[Tensor, Tensor]:
        """The exponentially weighted mean up to each frame (batch, frame, value), and the sums after the last."""
        ones = torch.ones_like(values[:, :, :1])
        sums = one_pole(torch.cat([values, ones], dim=2), self._forgetting, sums)
        totals = sums[:, :, :-1]
        counts = sums[:, :, -1:]
        return totals / (counts + prior_frames), sums[:, -1:]
