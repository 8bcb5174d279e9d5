"""A small streaming network: convolutions over frequency, residual time-delay layers, and a GRU."""

from typing import Annotated

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.errors import DsrError
from dsr.estimator.base import Estimator
from dsr.estimator.gru import run_gru
from dsr.stage import State, stored_as

_TAPS = 3
_CPU_HAS_BFLOAT16 = getattr(torch.cpu, "get_capabilities", dict[str, bool])().get("avx512_bf16", False)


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
        self.output = nn.Sequential(nn.LayerNorm(width), _Dropout(dropout), nn.Linear(width, classes))

    def initial_state(self, first: Tensor) -> State:
        """The past of the input, the GRU's state, and the past of each time-delay layer."""
        batch = first.shape[0]
        pasts = (first.new_zeros(batch, _TAPS - 1, self.width) for _ in self.delays)
        return first.new_zeros(batch, _TAPS - 1, first.shape[2]), first.new_zeros(batch, 1, self.width), *pasts

    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        with torch.autocast("cpu", enabled=self.training and _CPU_HAS_BFLOAT16):
            logits, state = self._logits(frames, state)
        return logits.float(), state

    def _logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        heard, memory, pasts = torch.cat([state[0], frames], dim=1), state[1], []
        image = heard.reshape(heard.shape[0], -1, self.stacked, self.bands).transpose(1, 2)
        if self.training:  # several times faster on a CPU
            image = image.contiguous(memory_format=torch.channels_last)
        hidden = self.project(self.spectral(image).permute(0, 2, 3, 1).flatten(2)).float()
        for number, (layer, past) in enumerate(zip(self.delays, state[2:], strict=True)):
            if number == len(self.delays) // 2:
                remembered = self._remember(self.before_gru(hidden), memory[:, 0])
                hidden, memory = hidden + remembered, remembered[:, -1:]
            history = torch.cat([past, hidden], dim=1)
            hidden = layer(history)
            pasts.append(history[:, 1 - _TAPS :])
        return self.output(hidden), (heard[:, 1 - _TAPS :], memory, *pasts)

    def _remember(self, frames: Tensor, memory: Tensor) -> Tensor:
        if self.training and frames.device.type == "cpu":
            return run_gru(self.gru, frames, memory)
        return self.gru(frames, memory[None].contiguous())[0]


class _TimeDelay(nn.Module):
    def __init__(self, width: int, sees_ahead: bool, dropout: float) -> None:
        super().__init__()
        self.sees_ahead = sees_ahead
        self.norm, self.taps, self.dropout = nn.LayerNorm(width), nn.Linear(_TAPS * width, width), _Dropout(dropout)

    def forward(self, history: Tensor) -> Tensor:
        """(batch, 2 + frame, width) to (batch, frame, width)."""
        normal = self.norm(history)
        if self.training and _CPU_HAS_BFLOAT16 and normal.device.type == "cpu":
            normal = normal.bfloat16()  # before it is tripled
        change = self.taps(torch.cat([normal[:, :-2], normal[:, 1:-1], normal[:, 2:]], dim=2)).relu()
        return (history[:, 1:-1] if self.sees_ahead else history[:, 2:]) + self.dropout(change)


class _Dropout(nn.Dropout):
    """Draws a random byte for each value. On a CPU, torch's own takes a tenth of the whole training's time."""

    def forward(self, values: Tensor) -> Tensor:
        if not (self.training and self.p):
            return values
        words = torch.empty(-(-values.numel() // 8), dtype=torch.int64, device=values.device).random_(-(2**63), None)
        dropped = min(255, round(256 * self.p))
        kept = words.view(torch.uint8)[: values.numel()].view(values.shape) >= dropped
        return values * kept.to(values.dtype).mul_(256 / (256 - dropped))
