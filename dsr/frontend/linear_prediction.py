"""Linear prediction of an auditory spectrum, and its cepstra: the last steps of PLP."""

import numpy as np
import torch
from torch import Tensor

_LIFTER = 0.6  # coefficient n is multiplied by n to this power
_MAX_REFLECTION = 1 - 1e-9  # keeps the prediction error above zero


def all_pole_cepstra(spectrum: Tensor, order: int) -> Tensor:
    """The liftered cepstra c0..c`order` of an all-pole fit, (batch, frame, band) to (batch, frame, 1 + order).

    The two outer bands stand in for the ends of the spectrum too.
    """
    spectrum = torch.cat([spectrum[:, :, :1], spectrum, spectrum[:, :, -1:]], dim=2).double()
    lags = np.arange(order + 1)
    autocorrelation = spectrum @ spectrum.new_tensor(_inverse_dft(int(spectrum.shape[2]), lags))
    polynomial, error = _levinson_durbin(autocorrelation)
    lifter = spectrum.new_tensor(lags.clip(min=1) ** _LIFTER)
    return (_lpc_to_cepstra(polynomial, error) * lifter).float()


def _inverse_dft(bands: int, lags: np.ndarray) -> np.ndarray:
    """The inverse DFT of a spectrum and its mirror image, in which the two ends stand once: (band, lag)."""
    last = bands - 1
    occurrences = np.full((bands, 1), 2)
    occurrences[[0, last]] = 1
    return occurrences * np.cos(np.pi * np.outer(np.arange(bands), lags) / last) / (2 * last)


def _levinson_durbin(autocorrelation: Tensor) -> tuple[Tensor, Tensor]:
    """(..., lag) to the prediction polynomial (..., lag) and the prediction error (..., 1)."""
    error = autocorrelation[..., :1]
    polynomial = torch.ones_like(error)  # with its leading 1, as torch 1.13 exports empty tensors wrongly
    zero = torch.zeros_like(error)
    for lag in range(1, autocorrelation.shape[-1]):
        residue = (polynomial * autocorrelation[..., 1 : lag + 1].flip(-1)).sum(dim=-1, keepdim=True)
        reflection = (residue / error).clamp(-_MAX_REFLECTION, _MAX_REFLECTION)
        polynomial = torch.cat([polynomial, zero], dim=-1)
        polynomial = polynomial - reflection * polynomial.flip(-1)
        error = error * (1 - reflection.square())
    return polynomial, error


def _lpc_to_cepstra(polynomial: Tensor, error: Tensor) -> Tensor:
    """The all-pole model's cepstra (..., coefficient), of which c0 is the log prediction error."""
    cepstra = error.log()
    for n in range(1, polynomial.shape[-1]):
        earlier = torch.arange(n, device=error.device) * cepstra * polynomial[..., 1 : n + 1].flip(-1)
        coefficient = -polynomial[..., n : n + 1] - earlier.sum(dim=-1, keepdim=True) / n
        cepstra = torch.cat([cepstra, coefficient], dim=-1)
    return cepstra
