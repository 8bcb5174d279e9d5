"""HMM parameters: output densities over what the server received, and transition probabilities."""

from dsr.acoustic.base import AcousticModel
from dsr.acoustic.discrete import DiscreteLabels
from dsr.acoustic.fixed import FixedPosteriors
from dsr.acoustic.gaussian import GaussianMixtures
from dsr.acoustic.multi_stream import MultiStream
from dsr.acoustic.phone_context import PhoneContext
from dsr.acoustic.semi_continuous import SemiContinuous
from dsr.acoustic.tied import TiedPosteriors
from dsr.acoustic.transitions import Transitions

__all__ = [
    "AcousticModel",
    "DiscreteLabels",
    "FixedPosteriors",
    "GaussianMixtures",
    "MultiStream",
    "PhoneContext",
    "SemiContinuous",
    "TiedPosteriors",
    "Transitions",
]
