"""A stage's large matrices in 8 bits, with a step for each row. It quarters a stored model's size."""

from dataclasses import replace

import numpy as np

from dsr.storage import StageSpec

_STEPS = ":steps"
_SMALL = 10_000  # smaller arrays save little, and are the more delicate


def shortened(spec: StageSpec) -> StageSpec:
    weights = dict(spec.weights)
    for name, array in spec.weights.items():
        if array.ndim == 2 and array.size > _SMALL:
            steps = abs(array).max(axis=1, keepdims=True).clip(min=1e-12) / 127
            weights[name] = (array / steps).round().astype(np.int8)
            weights[name + _STEPS] = steps
    return replace(spec, weights=weights)


def restored(spec: StageSpec) -> StageSpec:
    """The inverse of `shortened`, but for its rounding."""
    weights = {name: array for name, array in spec.weights.items() if not name.endswith(_STEPS)}
    for name, array in weights.items():
        if name + _STEPS in spec.weights:
            weights[name] = array * spec.weights[name + _STEPS]
    return replace(spec, weights=weights)
