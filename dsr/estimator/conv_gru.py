"""A small streaming network: convolutions over frequency, residual TDNN layers, and a GRU."""

from typing import Annotated

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.errors import DsrError
from dsr.estimator.base import Estimator
from dsr.estimator.cpu_kernels import ByteDropout, has_bfloat16, run_gru
from dsr.integers import ceil_div
from dsr.stage import State, register

_PAST_FRAMES = 2  # that the two convolutions together, and each TDNN layer, need beside the newest frame
_FREQUENCY_SUBSAMPLING = 4  # of the two convolutions together


@register("conv_gru")
class ConvGru(Estimator):
    """A CNN-TDNN-GRU: two 2-D convolutions, then `layers` TDNN layers with a residual GRU in their middle.

    An input frame is `stacked` spectra side by side. Each of the first `lookahead` TDNN layers sees one such frame
    ahead, and the others only the past.
    """

    def __init__(
        self,
        inputs: PositiveInt,
        classes: PositiveInt,
        stacked: PositiveInt = 1,
        channels: PositiveInt = 32,
        width: PositiveInt = 192,
        layers: PositiveInt = 4,
        lookahead: NonNegativeInt = 4,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1,
    ) -> None:
        super().__init__()
        if lookahead > layers:
            raise DsrError(f"estimator.lookahead={lookahead}: each layer sees one frame ahead; set {layers} or less")
        self.outputs = classes
        self.lookahead = lookahead
        self.width = width
        self.stacked = stacked
        self.bands = inputs // stacked
        self.spectral = nn.Sequential(
            nn.Conv2d(stacked, channels, (2, 5), stride=(1, 2), padding=(0, 2)),
            nn.ReLU(),
            nn.Conv2d(channels, channels, (2, 3), stride=(1, 2), padding=(0, 1)),
            nn.ReLU(),
        )
        self.project = nn.Linear(channels * ceil_div(self.bands, _FREQUENCY_SUBSAMPLING), width)
        self.delays = nn.ModuleList(_TdnnLayer(width, layer < lookahead, dropout) for layer in range(layers))
        self.before_gru = nn.LayerNorm(width)
        self.gru = nn.GRU(width, width, batch_first=True)
        self.output = nn.Sequential(nn.LayerNorm(width), ByteDropout(dropout), nn.Linear(width, classes))

    def initial_state(self, first: Tensor) -> State:
        """The last input frames, the GRU's hidden state, and the last input frames of each TDNN layer."""
        batch = first.shape[0]
        past_inputs = first.new_zeros(batch, _PAST_FRAMES, first.shape[2])
        gru_state = first.new_zeros(batch, 1, self.width)
        tdnn_pasts = [first.new_zeros(batch, _PAST_FRAMES, self.width) for _ in self.delays]
        return past_inputs, gru_state, *tdnn_pasts

    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        with torch.autocast("cpu", enabled=self.training and has_bfloat16(torch.device("cpu"))):
            logits, state = self._logits(frames, state)
        return logits.float(), state

    def _logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        past_inputs, gru_state, *tdnn_pasts = state
        inputs = torch.cat([past_inputs, frames], dim=1)
        hidden = self._convolve(inputs)
        for number, layer in enumerate(self.delays):
            if number == len(self.delays) // 2:
                recurrent = self._recur(self.before_gru(hidden), gru_state[:, 0])
                hidden = hidden + recurrent
                gru_state = recurrent[:, -1:]
            history = torch.cat([tdnn_pasts[number], hidden], dim=1)
            hidden = layer(history)
            tdnn_pasts[number] = history[:, -_PAST_FRAMES:]
        return self.output(hidden), (inputs[:, -_PAST_FRAMES:], gru_state, *tdnn_pasts)

    def _convolve(self, inputs: Tensor) -> Tensor:
        """(batch, 2 + frame, stacked * band) to (batch, frame, width). The stacked spectra are the channels."""
        image = inputs.reshape(inputs.shape[0], -1, self.stacked, self.bands).transpose(1, 2)
        if self.training:  # several times faster on a CPU
            image = image.contiguous(memory_format=torch.channels_last)
        feature_maps = self.spectral(image).permute(0, 2, 3, 1)  # (batch, frame, band, channel)
        return self.project(feature_maps.flatten(2)).float()

    def _recur(self, frames: Tensor, gru_state: Tensor) -> Tensor:
        if self.training and frames.device.type == "cpu":
            return run_gru(self.gru, frames, gru_state)
        outputs, _ = self.gru(frames, gru_state[None].contiguous())
        return outputs


class _TdnnLayer(nn.Module):
    """A residual time-delay layer over the frames t - 1 to t + 1 if it `sees_ahead`, and else t - 2 to t."""

    def __init__(self, width: int, sees_ahead: bool, dropout: float) -> None:
        super().__init__()
        self.sees_ahead = sees_ahead
        self.norm = nn.LayerNorm(width)
        self.taps = nn.Linear((_PAST_FRAMES + 1) * width, width)
        self.dropout = ByteDropout(dropout)

    def forward(self, history: Tensor) -> Tensor:
        """(batch, 2 + frame, width) to (batch, frame, width)."""
        normalised = self.norm(history)
        if self.training and normalised.device.type == "cpu" and has_bfloat16(normalised.device):
            normalised = normalised.bfloat16()  # before splicing triples it
        spliced = torch.cat([normalised[:, :-2], normalised[:, 1:-1], normalised[:, 2:]], dim=2)
        change = self.taps(spliced).relu()
        residual = history[:, 1:-1] if self.sees_ahead else history[:, 2:]
        return residual + self.dropout(change)
