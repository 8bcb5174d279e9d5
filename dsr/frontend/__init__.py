"""From samples to feature vectors."""

from dsr.frontend.band_plp import BandPlp
from dsr.frontend.base import Frontend
from dsr.frontend.deltas import Deltas
from dsr.frontend.gain_control import GainControl, RobustGainControl
from dsr.frontend.log_mel import LogMel
from dsr.frontend.mfcc import Mfcc
from dsr.frontend.normaliser import Normaliser
from dsr.frontend.rasta_plp import RastaPlp
from dsr.frontend.stack import Stack
from dsr.frontend.wiener import WienerMfcc

__all__ = [
    "BandPlp",
    "Deltas",
    "Frontend",
    "GainControl",
    "LogMel",
    "Mfcc",
    "Normaliser",
    "RastaPlp",
    "RobustGainControl",
    "Stack",
    "WienerMfcc",
]
