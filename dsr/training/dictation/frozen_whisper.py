"""Whisper with frozen weights, cheap enough to differentiate on a CPU.

Whisper pads all speech to 30 s, and hears badly without that padding. Here the padding is encoded once, alone. Its keys
and values are kept, and both the encoder and the decoder attend to them as well as to the speech.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear, pad

from dsr.recognizer.whisper.spectrum import BANDS, MAX_FRAMES, SILENCE

_USUAL_ROWS = 1024  # of a product, for which oneDNN lays out its matrix


class Memory(NamedTuple):
    """What attention reads: tensors (batch, head, position, value)."""

    keys: Tensor
    values: Tensor


class Search(NamedTuple):
    """The course of a greedy search."""

    tokens: Tensor  # (batch, position) the decoder's input
    chosen: Tensor  # (batch, position) whether the next token was the decoder's choice: the language, text or its end
    log_probabilities: Tensor  # (choice, vocabulary) at those positions


class FrozenWhisper:
    """A `WhisperForConditionalGeneration` of transformers, for spectra shorter than 30 s.

    Each `stride` positions of the padding are represented by one, which gets their weight in the attention.
    """

    def __init__(self, model: Any, stride: int = 32) -> None:
        model.requires_grad_(False)
        encoder, decoder = model.model.encoder, model.model.decoder
        self.first = _Convolution(encoder.conv1)
        self.second = _Convolution(encoder.conv2)
        self.positions = encoder.embed_positions.weight
        self.encoder = [_Layer(layer) for layer in encoder.layers]
        self.encoder_norm = encoder.layer_norm
        self.embeddings = decoder.embed_tokens
        self.text_positions = decoder.embed_positions.weight
        self.decoder = [_Layer(layer) for layer in decoder.layers]
        self.decoder_norm = decoder.layer_norm
        self.vocabulary = _FrozenLinear(decoder.embed_tokens)

        options = model.generation_config
        self._start = options.decoder_start_token_id
        self._end = options.eos_token_id
        self._languages = sorted(getattr(options, "lang_to_id", {}).values())  # none, if it knows only English
        self._task = [options.task_to_id["transcribe"]] if self._languages else []
        self._task.append(options.no_timestamps_token_id)
        self._stride = stride
        self._keep_padding()

    def encode(self, spectra: Tensor) -> list[Tensor]:
        """Run the encoder on spectra (batch, frame, band). Returns each layer's output (batch, frame / 2, width)."""
        hidden = self._embed(spectra)
        states = []
        for layer, padding in zip(self.encoder, self._encoder_padding, strict=True):
            normalised = layer.attention.norm(hidden)
            memory = layer.attention.memory(normalised)
            hidden = hidden + layer.attention(normalised, *self._padded(memory, padding))
            hidden = hidden + layer.feed_forward(hidden)
            states.append(hidden)
        return states

    @torch.no_grad()
    def search(self, encoded: Tensor, most_tokens: int) -> Search:
        """Detect the language and transcribe greedily, from the encoder's last layer (batch, position, width)."""
        heard = self._heard(encoded)
        past: list[Memory] = []
        tokens = torch.full((len(encoded), 1), self._start, device=encoded.device)
        choices = {}  # for each position at which the decoder chose, its log probabilities (batch, vocabulary)

        def log_probabilities() -> Tensor:
            known = past[0].keys.shape[2] if past else 0
            choices[tokens.shape[1] - 1] = self._output(self._decode(tokens[:, known:], heard, past)[:, -1])
            return choices[tokens.shape[1] - 1]

        if self._languages:
            languages = tokens.new_tensor(self._languages)
            tokens = torch.cat([tokens, languages[log_probabilities()[:, languages].argmax(dim=1)][:, None]], dim=1)
        tokens = torch.cat([tokens, tokens.new_tensor(self._task).expand(len(tokens), -1)], dim=1)
        for _ in range(most_tokens):
            best = log_probabilities()[:, : self._end + 1].argmax(dim=1, keepdim=True)
            tokens = torch.cat([tokens, best.masked_fill(tokens[:, -1:] == self._end, self._end)], dim=1)
            if (tokens[:, -1] == self._end).all():
                break

        tokens = tokens[:, :-1]
        positions = list(choices)
        chosen = torch.zeros_like(tokens, dtype=torch.bool)
        chosen[:, positions] = tokens[:, positions] != self._end
        return Search(tokens, chosen, torch.stack(list(choices.values()), dim=1)[chosen[:, positions]])

    def predict(self, encoded: Tensor, tokens: Tensor, chosen: Tensor) -> Tensor:
        """Run the decoder along given tokens, as in `Search`. Returns the log probabilities (choice, vocabulary)."""
        return self._output(self._decode(tokens, self._heard(encoded), [])[chosen])

    def _embed(self, spectra: Tensor) -> Tensor:
        hidden = self.second(self.first(spectra.to(self.positions.dtype)))
        return hidden + self.positions[: hidden.shape[1]]

    def _keep_padding(self) -> None:
        hidden = self._embed(self.positions.new_full((1, MAX_FRAMES, BANDS), SILENCE))
        self._encoder_padding = []
        for layer in self.encoder:
            normalised = layer.attention.norm(hidden)
            self._encoder_padding.append(layer.attention.memory(normalised))
            hidden = hidden + layer.attention(normalised, self._encoder_padding[-1])
            hidden = hidden + layer.feed_forward(hidden)
        self._decoder_padding = [layer.cross_attention.memory(self.encoder_norm(hidden)) for layer in self.decoder]

    def _padded(self, speech: Memory, padding: Memory) -> tuple[Memory, Tensor]:
        """The speech followed by the padding, and each position's log weight."""
        batch, _, length, _ = speech.keys.shape
        later = slice(length + self._stride // 2, None, self._stride)
        keys, values = (
            torch.cat([own, kept[:, :, later].expand(batch, -1, -1, -1)], dim=2)
            for own, kept in zip(speech, padding, strict=True)
        )
        weights = pad(keys.new_ones(length), (0, keys.shape[2] - length), value=self._stride)
        return Memory(keys, values), weights.log()

    def _heard(self, encoded: Tensor) -> list[tuple[Memory, Tensor]]:
        """What each layer of the decoder attends to."""
        normalised = self.encoder_norm(encoded)
        layers = zip(self.decoder, self._decoder_padding, strict=True)
        return [self._padded(layer.cross_attention.memory(normalised), padding) for layer, padding in layers]

    def _decode(self, tokens: Tensor, heard: list[tuple[Memory, Tensor]], past: list[Memory]) -> Tensor:
        """Tokens (batch, position) to hidden states. They follow those in `past`, and are added to it."""
        first = past[0].keys.shape[2] if past else 0
        end = first + tokens.shape[1]
        hidden = self.embeddings(tokens) + self.text_positions[first:end]
        causal = hidden.new_full((tokens.shape[1], end), -torch.inf).triu(first + 1)
        present = []
        for index, layer in enumerate(self.decoder):
            normalised = layer.attention.norm(hidden)
            memory = layer.attention.memory(normalised)
            if past:
                memory = Memory(*(torch.cat(parts, dim=2) for parts in zip(past[index], memory, strict=True)))
            present.append(memory)
            hidden = hidden + layer.attention(normalised, memory, causal)
            hidden = hidden + layer.cross_attention(layer.cross_attention.norm(hidden), *heard[index])
            hidden = hidden + layer.feed_forward(hidden)
        past[:] = present
        return hidden

    def _output(self, hidden: Tensor) -> Tensor:
        return self.vocabulary(self.decoder_norm(hidden)).float().log_softmax(dim=-1)


class _Layer:
    def __init__(self, layer: Any) -> None:
        self.attention = _Attention(layer.self_attn, layer.self_attn_layer_norm)
        if hasattr(layer, "encoder_attn"):
            self.cross_attention = _Attention(layer.encoder_attn, layer.encoder_attn_layer_norm)
        self.feed_forward = nn.Sequential(
            layer.final_layer_norm, _FrozenLinear(layer.fc1), nn.GELU(), _FrozenLinear(layer.fc2)
        )


class _Attention(nn.Module):
    def __init__(self, attention: Any, norm: nn.LayerNorm) -> None:
        super().__init__()
        self.heads = attention.num_heads
        self.norm = norm
        self.query = _FrozenLinear(attention.q_proj)
        self.key = _FrozenLinear(attention.k_proj)
        self.value = _FrozenLinear(attention.v_proj)
        self.merge = _FrozenLinear(attention.out_proj)

    def memory(self, source: Tensor) -> Memory:
        return Memory(self._by_head(self.key(source)), self._by_head(self.value(source)))

    def forward(self, normalised: Tensor, memory: Memory, bias: Tensor | None = None) -> Tensor:
        query = self._by_head(self.query(normalised))
        # On a CPU and at these lengths, torch's fused attention is slower.
        scores = (query / query.shape[3] ** 0.5) @ memory.keys.transpose(2, 3)
        weights = (scores if bias is None else scores.add_(bias)).softmax(dim=3)
        return self.merge((weights @ memory.values).transpose(1, 2).flatten(2))

    def _by_head(self, frames: Tensor) -> Tensor:
        return frames.unflatten(2, (self.heads, -1)).transpose(1, 2)


class _Convolution(nn.Module):
    """One of the encoder's convolutions of three taps, as a matrix product, which a CPU differentiates faster."""

    def __init__(self, convolution: nn.Conv1d) -> None:
        super().__init__()
        self.stride = convolution.stride[0]
        self.taps = _FrozenLinear(convolution)

    def forward(self, frames: Tensor) -> Tensor:
        padded = pad(frames, (0, 0, 1, 1))
        taps = [padded[:, tap : tap + frames.shape[1] : self.stride] for tap in range(3)]
        return gelu(self.taps(torch.cat(taps, dim=2)))


class _FrozenLinear(nn.Module):
    """It keeps its matrix laid out for the forward and for the backward pass, which saves a CPU a third of its time."""

    def __init__(self, layer: nn.Linear | nn.Conv1d | nn.Embedding) -> None:
        super().__init__()
        weight = layer.weight.detach().transpose(1, -1).flatten(1)  # (output, input), with a convolution's taps in turn
        self.layouts = (_laid_out(weight), _laid_out(weight.T))
        self.bias = getattr(layer, "bias", None)

    def forward(self, frames: Tensor) -> Tensor:
        return _Product.apply(frames, self.bias, *self.layouts)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, frames: Tensor, bias: Tensor | None, weight: Tensor, transposed: Tensor) -> Tensor:
        ctx.transposed = transposed
        return _linear(frames, weight, bias)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        return _linear(gradient, ctx.transposed, None), None, None, None


def _laid_out(weight: Tensor) -> Tensor:
    if weight.device.type == "cpu" and weight.dtype == torch.bfloat16:
        return torch.ops.mkldnn._reorder_linear_weight(weight.contiguous(), _USUAL_ROWS)
    return weight.T.contiguous().T


def _linear(frames: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    if weight.is_mkldnn:
        return torch.ops.mkldnn._linear_pointwise(frames, weight, bias, "none", [], "")
    return linear(frames, weight, bias)
