"""Codecs: from a client's output to bits, and back."""

from dsr.channel.base import Codec
from dsr.channel.posterior_vq import PosteriorVq
from dsr.channel.runners_up import RunnersUp
from dsr.channel.split_vq import SplitVq
from dsr.channel.top_n import TopN
from dsr.channel.uncoded import Uncoded

__all__ = ["Codec", "PosteriorVq", "RunnersUp", "SplitVq", "TopN", "Uncoded"]
