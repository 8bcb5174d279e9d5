"""HMM parameters: output densities over what the server received, and transition probabilities."""

from dsr.acoustic.base import AcousticModel, Occupancy
from dsr.acoustic.gaussian import GaussianMixtures
from dsr.acoustic.tied import TiedPosteriors
from dsr.acoustic.transitions import Transitions

__all__ = ["AcousticModel", "GaussianMixtures", "Occupancy", "TiedPosteriors", "Transitions"]
