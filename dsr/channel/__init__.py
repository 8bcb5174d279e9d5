"""Codecs: from a client's output to bits, and back."""

from dsr.channel.base import Codec
from dsr.channel.split_vq import SplitVq
from dsr.channel.top_n import TopN
from dsr.channel.uncoded import Uncoded

__all__ = ["Codec", "SplitVq", "TopN", "Uncoded"]
