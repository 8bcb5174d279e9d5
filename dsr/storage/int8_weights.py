"""A stage's large matrices in 8 bits, with a step for each row. It quarters a stored model's size."""

from dataclasses import replace

import numpy as np

from dsr.storage.records import StageSpec

_STEPS = ":steps"
SMALL = 10_000  # smaller arrays save little, and are the more delicate


def in_8_bits(array: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Bytes, and the steps that they are to be multiplied by. The values along `axis` share a step."""
    steps = abs(array).max(axis=axis, keepdims=True).clip(min=1e-12) / 127
    return (array / steps).round().astype(np.int8), steps


def quantise_weights(spec: StageSpec) -> StageSpec:
    """Store the large matrices of a stage as bytes, each row with its step."""
    weights = dict(spec.weights)
    for name, array in spec.weights.items():
        if array.ndim == 2 and array.size > SMALL:
            weights[name], weights[name + _STEPS] = in_8_bits(array, axis=1)
    return replace(spec, weights=weights)


def dequantise_weights(spec: StageSpec) -> StageSpec:
    """The inverse of `quantise_weights`, but for its rounding."""
    weights = {name: array for name, array in spec.weights.items() if not name.endswith(_STEPS)}
    for name, array in weights.items():
        if name + _STEPS in spec.weights:
            weights[name] = array * spec.weights[name + _STEPS]
    return replace(spec, weights=weights)
