"""The network of a client that sends learned features."""

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.errors import DsrError
from dsr.estimator.cpu_kernels import run_gru
from dsr.stage import CausalStage, State, register

_PAST_FRAMES = 2
_GATE_LIMITS = (0.5, 2.0)


@register("latent_encoder")
class LatentEncoder(CausalStage):
    """A linear layer, residual TDNN blocks with a GRU in their middle, and a linear layer to the latents.

    Each of the first `lookahead` blocks sees one frame ahead. Outside the GRU there are only matrix products and
    ReLUs, which a microcontroller runs well in integers.

    If it is `gated`, one more output scales all of a frame's latents. Noise makes them smaller, and so costs them bits
    where bits are needed most; the gate learns to undo that far sooner than the layers would.
    """

    def __init__(
        self,
        inputs: PositiveInt,
        latents: PositiveInt = 24,
        width: PositiveInt = 128,
        bottleneck: PositiveInt = 112,
        layers: PositiveInt = 6,
        lookahead: NonNegativeInt = 2,
        gated: bool = False,
    ) -> None:
        super().__init__()
        if lookahead > layers:
            raise DsrError(f"encoder.lookahead={lookahead}: each layer sees one frame ahead; set {layers} or less")
        if latents > min(width, inputs):
            raise DsrError(
                f"encoder.latents={latents}: more than the network carries; set {min(width, inputs)} or less"
            )
        self.outputs = latents
        self.lookahead = lookahead
        self.width = width
        self.project = nn.Linear(inputs, width)
        self.blocks = nn.ModuleList(_TdnnBlock(width, bottleneck, layer < lookahead) for layer in range(layers))
        self.gru = nn.GRU(width, width, batch_first=True)
        self.output = nn.Linear(width, latents)
        self.gate = nn.Linear(width, 1) if gated else None
        if self.gate:
            nn.init.zeros_(self.gate.weight)
            nn.init.ones_(self.gate.bias)

    @torch.no_grad()
    def start_as_pca(self, frames: Tensor) -> None:
        """Make the untrained latents the whitened principal components of inputs (frame, input).

        From random weights, half of the latents die under the rate loss before the decoder has found a use for them.
        """
        mean = frames.mean(dim=0)
        variances, directions = torch.linalg.eigh(torch.cov(frames.T))
        deviations = variances[-self.outputs :].flip(0).sqrt()
        components = directions[:, -self.outputs :].flip(1).T
        self.project.weight[: self.outputs] = components / deviations[:, None].sqrt()
        self.project.bias.copy_(-self.project.weight @ mean)
        self.output.weight.zero_()
        self.output.weight[:, : self.outputs] = torch.diag(deviations.rsqrt())
        self.output.bias.zero_()
        for parameter in self.gru.parameters():
            parameter.mul_(0.3)

    def initial_state(self, first: Tensor) -> State:
        """The GRU's hidden state, and the last input frames of each block."""
        batch = first.shape[0]
        pasts = [first.new_zeros(batch, _PAST_FRAMES, self.width) for _ in self.blocks]
        return first.new_zeros(batch, 1, self.width), *pasts

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        gru_state, *pasts = state
        hidden = self.project(frames).float()
        for number, block in enumerate(self.blocks):
            if number == len(self.blocks) // 2:
                recurrent = self._recur(hidden, gru_state[:, 0])
                hidden = hidden + recurrent
                gru_state = recurrent[:, -1:]
            history = torch.cat([pasts[number], hidden], dim=1)
            hidden = block(history)
            pasts[number] = history[:, -_PAST_FRAMES:]
        latents = self.output(hidden).float()
        if self.gate:
            latents = latents * self.gate(hidden).float().clamp(*_GATE_LIMITS)
        return latents, (gru_state, *pasts)

    def _recur(self, frames: Tensor, gru_state: Tensor) -> Tensor:
        if self.training and frames.device.type == "cpu":
            return run_gru(self.gru, frames, gru_state)
        outputs, _ = self.gru(frames, gru_state[None].contiguous())
        return outputs


class _TdnnBlock(nn.Module):
    """A residual block over the frames t - 1 to t + 1 if it `sees_ahead`, and else t - 2 to t."""

    def __init__(self, width: int, bottleneck: int, sees_ahead: bool) -> None:
        super().__init__()
        self.sees_ahead = sees_ahead
        self.taps = nn.Linear((_PAST_FRAMES + 1) * width, bottleneck)
        self.merge = nn.Linear(bottleneck, width, bias=False)
        nn.init.zeros_(self.merge.weight)

    def forward(self, history: Tensor) -> Tensor:
        """(batch, 2 + frame, width) to (batch, frame, width)."""
        spliced = torch.cat([history[:, :-2], history[:, 1:-1], history[:, 2:]], dim=2)
        residual = history[:, 1:-1] if self.sees_ahead else history[:, 2:]
        return residual + self.merge(self.taps(spliced).relu())
