"""Codecs: from a client's output to bits, and back."""

from dsr.channel.adaptive_top_n import AdaptiveTopN
from dsr.channel.base import Codec
from dsr.channel.latent_quantiser import LatentQuantiser
from dsr.channel.layer import Channel, Received
from dsr.channel.learned_vq import LearnedVq
from dsr.channel.posterior_vq import PosteriorVq
from dsr.channel.split_vq import SplitVq
from dsr.channel.top_n import TopN
from dsr.channel.uncoded import Uncoded

__all__ = [
    "AdaptiveTopN",
    "Channel",
    "Codec",
    "LatentQuantiser",
    "LearnedVq",
    "PosteriorVq",
    "Received",
    "SplitVq",
    "TopN",
    "Uncoded",
]
