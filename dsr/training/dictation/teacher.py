"""A frozen Whisper encoder as a perceptual loss."""

from functools import lru_cache
from typing import TYPE_CHECKING, cast

import torch
from torch import Tensor, nn
from torch.autograd.function import BackwardCFunction
from torch.nn.functional import gelu, layer_norm, pad

from dsr.errors import DsrError
from dsr.estimator.cpu_kernels import has_bfloat16
from dsr.recognizer.whisper.download import checkpoint_folder, quiet_transformers
from dsr.recognizer.whisper.spectrum import BANDS

if TYPE_CHECKING:
    from transformers.models.whisper.modeling_whisper import WhisperEncoder, WhisperEncoderLayer

_OFFSET_WEIGHT = 0.25


class Teacher(nn.Module):
    """Whisper's encoder for spectra of any length up to 30 s. Its own takes no less, which costs six times as much."""

    def __init__(self, encoder: "WhisperEncoder", dtype: torch.dtype) -> None:
        super().__init__()
        self.first = _Convolution(encoder.conv1)
        self.second = _Convolution(encoder.conv2)
        self.positions = nn.Parameter(encoder.embed_positions.weight)
        self.layers = nn.ModuleList(_Layer(cast("WhisperEncoderLayer", layer)) for layer in encoder.layers)
        self.to(dtype).requires_grad_(False)

    def states(self, spectra: Tensor) -> list[Tensor]:
        """(batch, frame, band) to each layer's output (batch, frame / 2, width)."""
        hidden = self.second(self.first(spectra.to(self.positions.dtype)))
        hidden = hidden + self.positions[: hidden.shape[1]]
        states = []
        for layer in self.layers:
            hidden = layer(hidden)
            states.append(hidden)
        return states

    def distance(self, rebuilt: Tensor, target: Tensor) -> Tensor:
        """How differently Whisper hears two batches of spectra, in standard deviations of its hidden states.

        The layers at a third, two thirds and the end count. The later ones, which are nearer the words, count more.
        """
        with torch.no_grad():
            wanted = self.states(target)
        found = self.states(rebuilt)
        total = rebuilt.new_zeros(())
        for third, weight in ((1, 0.2), (2, 0.35), (3, 0.45)):
            layer = round(len(self.layers) * third / 3) - 1
            reference = _normalised(wanted[layer])
            deviation = (reference - reference.mean(dim=1, keepdim=True)).abs().mean(dim=(0, 1))
            total = total + weight * centred_distance((_normalised(found[layer]) - reference) / deviation)
        return total


@lru_cache(maxsize=4)
def load_teacher(name: str, device: torch.device) -> Teacher:
    from transformers import WhisperModel

    with quiet_transformers():
        try:
            encoder = WhisperModel.from_pretrained(checkpoint_folder(name), use_safetensors=True).encoder
        except (OSError, ValueError) as error:
            raise DsrError(f"teachers={name}: cannot be loaded ({error}); give a Whisper in safetensors") from None
    if encoder.conv1.in_channels != BANDS:
        raise DsrError(f"teachers={name}: it reads {encoder.conv1.in_channels} bands; choose one that reads {BANDS}")
    return Teacher(encoder, torch.bfloat16 if has_bfloat16(device) else torch.float32).to(device)


def centred_distance(errors: Tensor) -> Tensor:
    """The mean magnitude of errors (batch, frame, value), in which their constant part counts less.

    That part is the voice's timbre and the microphone, which say nothing of the words.
    """
    offset = errors.mean(dim=1, keepdim=True)
    return (errors - offset).abs().mean() + _OFFSET_WEIGHT * offset.abs().mean()


def _normalised(hidden: Tensor) -> Tensor:
    return layer_norm(hidden, hidden.shape[2:]).float()


class _Convolution(nn.Module):
    """One of the encoder's convolutions of three taps, as a matrix product, which a CPU differentiates faster."""

    def __init__(self, convolution: nn.Conv1d) -> None:
        super().__init__()
        self.stride = convolution.stride[0]
        self.taps = _FrozenLinear(convolution.weight.transpose(1, 2).flatten(1), convolution.bias)

    def forward(self, frames: Tensor) -> Tensor:
        padded = pad(frames, (0, 0, 1, 1))
        taps = [padded[:, tap : tap + frames.shape[1] : self.stride] for tap in range(3)]
        return gelu(self.taps(torch.cat(taps, dim=2)))


class _Layer(nn.Module):
    def __init__(self, layer: "WhisperEncoderLayer") -> None:
        super().__init__()
        attention = layer.self_attn
        query, key, value = attention.q_proj, attention.k_proj, attention.v_proj
        self.heads = attention.num_heads
        self.attention_norm = layer.self_attn_layer_norm
        self.project = _FrozenLinear(
            torch.cat([query.weight, key.weight, value.weight]),
            torch.cat([query.bias, torch.zeros_like(query.bias), value.bias]),
        )
        self.merge = _FrozenLinear(attention.out_proj.weight, attention.out_proj.bias)
        self.feed_forward = nn.Sequential(
            layer.final_layer_norm,
            _FrozenLinear(layer.fc1.weight, layer.fc1.bias),
            nn.GELU(),
            _FrozenLinear(layer.fc2.weight, layer.fc2.bias),
        )

    def forward(self, hidden: Tensor) -> Tensor:
        batch, frames, width = hidden.shape
        heads = self.project(self.attention_norm(hidden)).reshape(batch, frames, 3, self.heads, -1)
        query, key, value = heads.permute(2, 0, 3, 1, 4)
        # On a CPU and at these lengths, torch's fused attention is slower.
        attended = ((query / query.shape[3] ** 0.5) @ key.transpose(2, 3)).softmax(dim=3) @ value
        hidden = hidden + self.merge(attended.transpose(1, 2).reshape(batch, frames, width))
        return hidden + self.feed_forward(hidden)


class _FrozenLinear(nn.Module):
    """It keeps its matrix in both layouts, since a CPU multiplies by a transposed one a third more slowly."""

    def __init__(self, weight: Tensor, bias: Tensor | None) -> None:
        """`weight` is (output, input)."""
        super().__init__()
        self.weight = nn.Parameter(weight.detach().contiguous())
        self.transposed = nn.Parameter(weight.detach().T.contiguous())
        self.bias = nn.Parameter(weight.new_zeros(len(weight)) if bias is None else bias.detach())

    def forward(self, frames: Tensor) -> Tensor:
        return _Product.apply(frames, self.weight, self.transposed).add_(self.bias)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: BackwardCFunction, frames: Tensor, weight: Tensor, transposed: Tensor) -> Tensor:
        ctx.save_for_backward(weight)
        return frames @ transposed

    @staticmethod
    def backward(ctx: BackwardCFunction, gradient: Tensor) -> tuple[Tensor, None, None]:
        saved: tuple[Tensor, ...] = ctx.saved_tensors
        return gradient @ saved[0], None, None
