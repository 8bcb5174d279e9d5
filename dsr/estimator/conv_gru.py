"""A small streaming network: convolutions over frequency, residual time-delay layers, and a GRU."""

from typing import Annotated

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.errors import DsrError
from dsr.estimator.base import Estimator
from dsr.stage import State, stored_as

_TAPS = 3


@stored_as("conv_gru")
class ConvGru(Estimator):
    """Its input is `stacked` frames side by side. Each of its first `lookahead` layers sees one such frame ahead.

    The GRU stands in the middle of the `layers` time-delay layers.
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
        self.outputs, self.lookahead, self.width = classes, lookahead, width
        self.stacked, self.bands = stacked, inputs // stacked
        self.spectral = nn.Sequential(
            nn.Conv2d(stacked, channels, (2, 5), stride=(1, 2), padding=(0, 2)),
            nn.ReLU(),
            nn.Conv2d(channels, channels, (2, 3), stride=(1, 2), padding=(0, 1)),
            nn.ReLU(),
        )
        self.project = nn.Linear(channels * -(-self.bands // 4), width)
        self.delays = nn.ModuleList(_TimeDelay(width, layer < lookahead, dropout) for layer in range(layers))
        self.before_gru, self.gru = nn.LayerNorm(width), nn.GRU(width, width, batch_first=True)
        self.output = nn.Sequential(nn.LayerNorm(width), nn.Dropout(dropout), nn.Linear(width, classes))

    def initial_state(self, first: Tensor) -> State:
        """The past of the input, the GRU's state, and the past of each time-delay layer."""
        batch = first.shape[0]
        pasts = (first.new_zeros(batch, _TAPS - 1, self.width) for _ in self.delays)
        return first.new_zeros(batch, _TAPS - 1, first.shape[2]), first.new_zeros(batch, 1, self.width), *pasts

    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        heard, memory, pasts = torch.cat([state[0], frames], dim=1), state[1], []
        image = heard.reshape(heard.shape[0], -1, self.stacked, self.bands).transpose(1, 2)
        if self.training:  # several times faster on a CPU
            image = image.contiguous(memory_format=torch.channels_last)
        hidden = self.project(self.spectral(image).permute(0, 2, 3, 1).flatten(2))
        for number, (layer, past) in enumerate(zip(self.delays, state[2:], strict=True)):
            if number == len(self.delays) // 2:
                remembered, memory = self.gru(self.before_gru(hidden), memory.transpose(0, 1).contiguous())
                hidden, memory = hidden + remembered, memory.transpose(0, 1)
            history = torch.cat([past, hidden], dim=1)
            hidden = layer(history)
            pasts.append(history[:, 1 - _TAPS :])
        return self.output(hidden), (heard[:, 1 - _TAPS :], memory, *pasts)


class _TimeDelay(nn.Module):
    def __init__(self, width: int, sees_ahead: bool, dropout: float) -> None:
        super().__init__()
        self.sees_ahead = sees_ahead
        self.norm, self.taps, self.dropout = nn.LayerNorm(width), nn.Linear(_TAPS * width, width), nn.Dropout(dropout)

    def forward(self, history: Tensor) -> Tensor:
        """(batch, 2 + frame, width) to (batch, frame, width)."""
        normal = self.norm(history)
        change = self.taps(torch.cat([normal[:, :-2], normal[:, 1:-1], normal[:, 2:]], dim=2)).relu()
        return (history[:, 1:-1] if self.sees_ahead else history[:, 2:]) + self.dropout(change)
