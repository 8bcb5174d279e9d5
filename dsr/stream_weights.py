"""Stream weights, by which several streams of log scores become one, as those of frequency bands do."""

from torch import Tensor

_ENTROPY_OFFSET = 0.1  # nats; keeps one stream that is sure and wrong from silencing the others
_TINY = 1e-20


def inverse_entropy_weights(posteriors: Tensor) -> Tensor:
    """Inverse-entropy weighting: posteriors (..., stream, class) to weights (..., stream) that sum to one."""
    probabilities = posteriors / posteriors.sum(dim=-1, keepdim=True).clamp(min=_TINY)
    negative_entropy = (probabilities * (probabilities + _TINY).log()).sum(dim=-1)
    inverse = 1 / (_ENTROPY_OFFSET - negative_entropy)
    return inverse / inverse.sum(dim=-1, keepdim=True)
