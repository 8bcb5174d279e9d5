"""Networks that estimate class posteriors from features."""

from dsr.estimator.band_mlps import BandMlps
from dsr.estimator.base import Estimator
from dsr.estimator.conv_gru import ConvGru
from dsr.estimator.latent_encoder import LatentEncoder
from dsr.estimator.mlp import Mlp
from dsr.estimator.rnn import Rnn

__all__ = ["BandMlps", "ConvGru", "Estimator", "LatentEncoder", "Mlp", "Rnn"]
