"""Networks that estimate class posteriors from features."""

from dsr.estimator.base import Estimator
from dsr.estimator.mlp import Mlp
from dsr.estimator.rnn import Rnn

__all__ = ["Estimator", "Mlp", "Rnn"]
