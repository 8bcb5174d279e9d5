"""The recogniser's layers as ordinary torch modules, for a training loop of one's own. docs/layers.md has one."""

from dsr.acoustic import Transitions
from dsr.channel import AdaptiveTopN, Channel, Codec, LearnedVq, PosteriorVq, Received, TopN
from dsr.estimator import ConvGru, Estimator, Mlp, Rnn
from dsr.frontend import Deltas, LogMel, Mfcc, Normaliser, RastaPlp, Stack
from dsr.nn.client import Client
from dsr.nn.hmms import Hmms, TiedPosteriors
from dsr.search.hmm_layer import HmmLayer

__all__ = [
    "AdaptiveTopN",
    "Channel",
    "Client",
    "Codec",
    "ConvGru",
    "Deltas",
    "Estimator",
    "HmmLayer",
    "Hmms",
    "LearnedVq",
    "LogMel",
    "Mfcc",
    "Mlp",
    "Normaliser",
    "PosteriorVq",
    "RastaPlp",
    "Received",
    "Rnn",
    "Stack",
    "TiedPosteriors",
    "TopN",
    "Transitions",
]
