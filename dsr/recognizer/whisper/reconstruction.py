"""From received symbols, with gaps, to Whisper's spectra and voice activity."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import binary_opening

from dsr.recognizer.whisper.feature_decoder import UPSAMPLING, FeatureDecoder
from dsr.recognizer.whisper.spectrum import BANDS, SILENCE
from dsr.wire.base import LOST
from dsr.wire.latent_payload import signed

_LONGEST_CONCEALED = 12  # frames; whatever filled a longer gap would be invention


class Reconstruction(NamedTuple):
    spectra: np.ndarray  # (frame, UPSAMPLING, band)
    activity: np.ndarray  # (frame,) the probability of speech


def reconstruct(decoder: FeatureDecoder, symbols: np.ndarray) -> Reconstruction:
    """From symbols (frame, field), in which frames may be `LOST`."""
    arrived = symbols[:, 0] != LOST
    active = np.flatnonzero(arrived & symbols[:, 1:].any(axis=1))
    if not len(active):
        return Reconstruction(np.full((len(symbols), UPSAMPLING, BANDS), SILENCE, np.float32), np.zeros(len(symbols)))
    # Pauses and gaps state no level, so they take that of the next active frame.
    nearest = active[np.searchsorted(active, np.arange(len(symbols))).clip(max=len(active) - 1)]
    inputs = (signed(symbols[:, 1:]).astype(np.float32), symbols[nearest, 0], arrived)
    with torch.no_grad():
        rebuilt = decoder(*(torch.from_numpy(array)[None] for array in inputs))
    spectra = rebuilt.spectra[0].reshape(-1, UPSAMPLING, BANDS).numpy()
    activity = rebuilt.speech[0].sigmoid().numpy()
    long_gaps = binary_opening(~arrived, np.ones(_LONGEST_CONCEALED + 1, bool))
    spectra[long_gaps] = SILENCE
    activity[long_gaps] = 0
    return Reconstruction(spectra, activity)
