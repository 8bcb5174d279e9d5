"""Networks that estimate class posteriors from features."""

from dsr.estimator.base import Estimator
from dsr.estimator.mlp import Mlp

__all__ = ["Estimator", "Mlp"]
