"""Mean and variance normalisation that never looks at the future."""

from collections.abc import Iterable, Sequence

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from dsr.frontend.recursion import one_pole
from dsr.stage import CausalStage, State, stored_as

_LIMIT = 6.0  # standard deviations; digital silence lies far outside, and would swamp the running mean


@stored_as("normaliser")
class Normaliser(CausalStage):
    """Standardises with the training set's statistics, then may subtract a running mean from the static features.

    The running mean forgets with the time constant `memory_frames`. It starts at the training mean, which counts as
    `prior_frames` frames, so that the first frames of a stream are not subtracted from themselves. The
    `level` features are those that a gain shifts. Their common running mean is taken out first and has no such
    start, so the gain makes no difference at all.
    """

    mean: Tensor
    deviation: Tensor
    shifted: Tensor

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
        self.outputs, self.static, self.running_mean, self.prior_frames = inputs, static, running_mean, prior_frames
        self.pole = memory_frames / (memory_frames + 1)
        self.level_count = len(level) * running_mean
        self.register_buffer("shifted", torch.tensor([float(n in level) for n in range(inputs)]), persistent=False)
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("deviation", torch.ones(inputs))

    def fit(self, utterances: Iterable[Tensor]) -> None:
        """Take the statistics from utterances, each (frame, feature)."""
        moments = torch.zeros(3, self.outputs, dtype=torch.float64)
        for utterance in filter(len, utterances):
            frames = self._levelled(utterance[None], utterance.new_zeros(1, 1, 2))[0][0]
            moments += torch.stack([torch.ones_like(frames), frames, frames.square()]).sum(dim=1)
        self.mean.copy_(moments[1] / moments[0])
        self.deviation.copy_((moments[2] / moments[0] - self.mean.square()).clamp(min=1e-8).sqrt())

    def initial_state(self, first: Tensor) -> State:
        """The decayed sums of the static features and of the level, each beside that of the frames' count."""
        return first.new_zeros(len(first), 1, self.static + 1), first.new_zeros(len(first), 1, 2)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        frames, level_sums = self._levelled(frames, state[1])
        frames = ((frames - self.mean) / self.deviation).clamp(-_LIMIT, _LIMIT)
        if not self.running_mean:
            return frames, state
        static, dynamic = frames[:, :, : self.static], frames[:, :, self.static :]
        mean, sums = self._running_mean(static, state[0], self.prior_frames)
        return torch.cat([static - mean, dynamic], dim=2), (sums, level_sums)

    def _levelled(self, frames: Tensor, sums: Tensor) -> tuple[Tensor, Tensor]:
        if not self.level_count:
            return frames, sums
        level, sums = self._running_mean((frames * self.shifted).sum(dim=2, keepdim=True) / self.level_count, sums, 0)
        return frames - level * self.shifted, sums

    def _running_mean(self, values: Tensor, sums: Tensor, prior_frames: float) -> tuple[Tensor, Tensor]:
        sums = one_pole(torch.cat([values, torch.ones_like(values[:, :, :1])], dim=2), self.pole, sums)
        return sums[:, :, :-1] / (sums[:, :, -1:] + prior_frames), sums[:, -1:]
