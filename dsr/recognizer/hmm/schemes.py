"""The ways to conceal lost frames. docs/loss.md explains them."""

from typing import Literal, get_args

Scheme = Literal["repetition", "marginalisation", "uncertainty", "predictive", "extended"]
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
