"""Both kinds of network in the one form that the C client runs, with 8-bit weights."""

from collections.abc import Mapping

import numpy as np

from dsr.firmware.features import number_option
from dsr.firmware.structs import Convolution, Dense, Gru, LayerNorm, Network, Tdnn
from dsr.integers import ceil_div
from dsr.storage import StageSpec

_ROW_BLOCK = 4
_COLUMN_BLOCK = 16
_LARGEST_WEIGHT = 127

Weights = Mapping[str, np.ndarray]


def dense(matrix: np.ndarray, biases: np.ndarray | None = None) -> Dense:
    """A matrix (row, column) rounded to 8 bits, with a scale for each row.

    >>> layer = dense(np.array([[0.5, -2.0]]))
    >>> layer.weights.shape, layer.weights[0, :3].tolist()
    ((4, 16), [32, -127, 0])
    """
    rows, columns = matrix.shape
    scales = (abs(matrix).max(axis=1) / _LARGEST_WEIGHT).astype(np.float32)
    steps = np.rint(matrix / scales.clip(min=np.finfo(np.float32).tiny)[:, None]).astype(np.int8)
    padded = np.pad(steps, ((0, -rows % _ROW_BLOCK), (0, -columns % _COLUMN_BLOCK)))
    return Dense(rows, columns, padded, scales, np.zeros(rows, np.float32) if biases is None else biases)


def network(stage: StageSpec, bands: int) -> Network:
    """From a `conv_gru` or a `latent_encoder`."""
    weights = stage.weights
    lookahead = int(number_option(stage, "lookahead"))
    is_conv_gru = stage.kind == "conv_gru"
    layers = []
    for number in range(int(number_option(stage, "layers"))):
        name = f"delays.{number}" if is_conv_gru else f"blocks.{number}"
        merge = None if is_conv_gru else _linear(weights, f"{name}.merge")
        layers.append(Tdnn(number < lookahead, _norm(weights, f"{name}.norm"), _linear(weights, f"{name}.taps"), merge))
    gru = Gru(
        norm=_norm(weights, "before_gru"),
        input=dense(weights["gru.weight_ih_l0"], weights["gru.bias_ih_l0"]),
        recurrent=dense(weights["gru.weight_hh_l0"], weights["gru.bias_hh_l0"]),
    )
    convolutions = None
    if is_conv_gru:
        first = _convolution(weights, "spectral.0", bands)
        convolutions = (first, _convolution(weights, "spectral.2", ceil_div(bands, 2)))
    return Network(
        lookahead=lookahead,
        convolutions=convolutions,
        project=_linear(weights, "project"),
        layer_count=len(layers),
        layers=tuple(layers),
        gru=gru,
        output_norm=_norm(weights, "output.0"),
        output=_linear(weights, "output.2") if is_conv_gru else _latents_and_gate(weights),
    )


def _latents_and_gate(weights: Weights) -> Dense:
    """The output layer. A gate is its last row."""
    names = [name for name in ("output", "gate") if f"{name}.weight" in weights]
    return dense(*(np.concatenate([weights[f"{name}.{part}"] for name in names]) for part in ("weight", "bias")))


def _linear(weights: Weights, name: str) -> Dense:
    return dense(weights[f"{name}.weight"], weights.get(f"{name}.bias"))


def _norm(weights: Weights, name: str) -> LayerNorm | None:
    if f"{name}.weight" not in weights:
        return None
    return LayerNorm(weights[f"{name}.weight"], weights[f"{name}.bias"])


def _convolution(weights: Weights, name: str, bands: int) -> Convolution:
    kernel = weights[f"{name}.weight"].transpose(0, 2, 3, 1)
    outputs, _, taps, channels = kernel.shape
    return Convolution(bands, channels, taps, dense(kernel.reshape(outputs, -1), weights[f"{name}.bias"]))
