"""A client as one module: waveforms in, and what a server would receive out."""

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from dsr.channel import Channel, Received
from dsr.data.audio import as_samples
from dsr.frontend import Frontend, Normaliser
from dsr.integers import ceil_div
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.model import ModelName, read_client
from dsr.stage.causal import repeat

Waveform = Tensor | np.ndarray
"""Samples (sample,) at the front end's rate: floats in [-1, 1], or int16."""


class Client(nn.Module):
    """Run a front end, further stages and a channel in series, on a batch of waveforms.

    Args:
        frontend: From samples to features.
        *stages: Any modules from (batch, frame, value) to the same axes. One that subsamples has a `stride`.
        channel: What the last stage's output is sent through. With none, it arrives uncoded.
    """

    def __init__(self, frontend: Frontend, *stages: nn.Module, channel: Channel | None = None) -> None:
        super().__init__()
        self.frontend = frontend
        self.stages = nn.Sequential(*stages)
        self.channel = channel

    @classmethod
    def from_model(cls, model: ModelName) -> "Client":
        """Load a model's trained client, on the CPU and in evaluation mode."""
        client = TorchClient.from_spec(read_client(model)[0])
        return cls(client.frontend, *client.stages, channel=Channel(client.codec)).eval()

    def forward(self, waveforms: Sequence[Waveform]) -> tuple[Received, list[int]]:
        """Give what is received, (batch, frame, value) with padding at the ends, and each utterance's frames."""
        features = [self._features(waveform) for waveform in waveforms]
        lengths = [frames.shape[1] for frames in features]
        values = self.stages(torch.cat([_padded(frames, max(lengths)) for frames in features]))
        for stage in self.stages:
            lengths = [ceil_div(length, getattr(stage, "stride", 1)) for length in lengths]
        return self.channel(values) if self.channel else Received(values), lengths

    @torch.no_grad()
    def fit_normalisers(self, waveforms: Iterable[Waveform]) -> None:
        """Give each normaliser among the stages the mean and the variance of its input."""
        features = [frames for frames in map(self._features, waveforms) if frames.shape[1]]
        for place, stage in enumerate(self.stages):
            if isinstance(stage, Normaliser):
                before = cast(nn.Module, self.stages[:place])
                stage.fit([before(frames)[0].cpu() for frames in features])

    def _features(self, waveform: Waveform) -> Tensor:
        """(1, frame, feature). Floats that are tensors already keep their gradient."""
        is_ready = isinstance(waveform, Tensor) and waveform.is_floating_point() and waveform.dim() == 1
        samples = cast(Tensor, waveform) if is_ready else torch.tensor(as_samples(waveform))
        return self.frontend(samples.to(self.frontend.hamming)[None])


def _padded(frames: Tensor, length: int) -> Tensor:
    """Repeat the last of (1, frame, feature), as a stream does to flush its look-ahead."""
    if not frames.shape[1]:
        return frames.new_zeros(1, length, frames.shape[2])
    return torch.cat([frames, repeat(frames[:, -1:], length - frames.shape[1])], dim=1)
