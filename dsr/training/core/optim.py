"""The optimisers, and the course of the learning rate."""

from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor, nn

OptimiserName = Literal["adam", "muon", "sgd", "rprop"]

_LEARNING_RATES = {"adam": 0.003, "muon": 0.004, "sgd": 0.2, "rprop": 0.005}
_WARM_UP_SHARE = 0.03
_RPROP_RANGE = 3
_SGD_DECAY_FACTOR = 1e-3  # SGD's rate and momentum would otherwise make the same setting far stronger than in AdamW
_FUSED: dict[str, Any] = {"fused": True} if torch.__version__ >= "2.4" else {}
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ADAM_RMS = 0.2  # the usual size of Adam's steps, which Muon's are scaled to


def optimiser(name: OptimiserName, network: nn.Module, rate: float | None, decay: float) -> torch.optim.Optimizer:
    """A `rate` of None picks one that suits the optimiser."""
    parameters, rate = list(network.parameters()), rate or _LEARNING_RATES[name]
    groups: list[dict[str, Any]] = [{"params": parameters, "peak": rate}]
    if name == "rprop":
        return torch.optim.Rprop(groups, rate)
    if name == "sgd":
        return torch.optim.SGD(groups, rate, momentum=0.9, weight_decay=decay * _SGD_DECAY_FACTOR)
    if name == "adam":
        return torch.optim.AdamW(groups, rate, weight_decay=decay, **_FUSED)
    hidden = [parameter for parameter in parameters if parameter.dim() > 1][1:-1]
    others = [parameter for parameter in parameters if not any(parameter is matrix for matrix in hidden)]
    return Muon([{"params": others}, {"params": hidden, "orthogonal": True}], rate, decay)


def set_rate(optimizer: torch.optim.Optimizer, done: float) -> None:
    """The rate rises quickly to each group's `peak`, then falls evenly to zero as `done` reaches 1.

    On the noisy gradients of small batches RPROP's steps only shrink, so for it the rate is their lower bound.
    """
    for group in optimizer.param_groups:
        group["lr"] = group["peak"] * min(1, done / _WARM_UP_SHARE) * (1 - done)
        if "step_sizes" in group:
            group["step_sizes"] = (group["lr"], _RPROP_RANGE * group["lr"])


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum for the groups marked `orthogonal`, and AdamW for the others.

    torch's own is missing from the pinned stack, and computes in bfloat16, which most CPUs only emulate.
    """

    def __init__(self, groups: list[dict[str, Any]], rate: float, decay: float) -> None:
        super().__init__(groups, {"lr": rate, "peak": rate, "weight_decay": decay, "orthogonal": False})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        direction = self._direction(self.state[parameter], parameter.grad, group["orthogonal"])
                        parameter.mul_(1 - group["lr"] * group["weight_decay"]).sub_(direction, alpha=group["lr"])
        return loss

    @staticmethod
    def _direction(state: dict[str, Any], gradient: Tensor, orthogonal: bool) -> Tensor:
        if not state:
            state.update(steps=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        state["steps"] += 1
        mean = state["mean"].lerp_(gradient, 0.1)
        if orthogonal:
            matrix = gradient.lerp(mean, 0.9).flatten(1)
            return (_ADAM_RMS * max(matrix.shape) ** 0.5 * orthogonalised(matrix)).reshape(gradient.shape)
        square = state["square"].lerp_(gradient.square(), 0.01) / (1 - 0.99 ** state["steps"])
        return mean / (1 - 0.9 ** state["steps"]) / (square.sqrt() + 1e-8)


def orthogonalised(matrix: Tensor) -> Tensor:
    """The same singular vectors, with all but the smallest singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    first, third, fifth = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=third, alpha=fifth), matrix, beta=first)
    return matrix
