"""How several streams of scores become one: bands on the client or the server, and phone context."""

from torch import Tensor

_LEAST_ENTROPY = 0.1  # nats; keeps one stream that is sure and wrong from silencing the others


def weighted(scores: Tensor, weights: Tensor) -> Tensor:
    """Log scores (..., stream, outcome) under weights (..., stream). Their sum over the streams is the merged score."""
    return scores * weights[..., None]


def confidences(posteriors: Tensor) -> Tensor:
    """(..., stream, class) to weights (..., stream) that sum to one, each inverse to its stream's entropy."""
    shares = posteriors / posteriors.sum(dim=-1, keepdim=True).clamp(min=1e-20)
    sureness = 1 / (_LEAST_ENTROPY - (shares * (shares + 1e-20).log()).sum(dim=-1))
    return sureness / sureness.sum(dim=-1, keepdim=True)
