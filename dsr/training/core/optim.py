"""The optimisers, and the learning rate's schedule."""

from collections.abc import Callable
from typing import Any, Literal

import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from dsr.estimator.cpu_kernels import in_bfloat16

OptimizerName = Literal["adam", "muon", "sgd", "rprop", "batch_rprop"]

_LEARNING_RATES = {"adam": 0.003, "muon": 0.004, "sgd": 0.2, "rprop": 0.005, "batch_rprop": 0.005}
_WARM_UP_SHARE = 0.03
_RPROP_RANGE = 3
_RPROP_STEP_LIMITS = (1e-6, 1.0)
_SGD_DECAY_FACTOR = 1e-3  # SGD's rate and momentum would otherwise make the same setting far stronger than in AdamW
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_NEWTON_SCHULZ_STEPS = 4
_ADAM_RMS = 0.2  # the usual size of Adam's steps, which Muon's are scaled to


def make_optimizer(
    name: OptimizerName, network: nn.Module, learning_rate: float | None, weight_decay: float, fused: bool = True
) -> Optimizer:
    """A `learning_rate` of None picks one that suits the optimiser.

    Lightning cannot clip the gradients of `fused` Adam in mixed precision.
    """
    parameters = list(network.parameters())
    learning_rate = learning_rate or _LEARNING_RATES[name]
    if name == "rprop":
        return BoundedRprop(parameters, learning_rate)
    if name == "batch_rprop":
        return torch.optim.Rprop(parameters, learning_rate, etas=(0.5, 1.2), step_sizes=_RPROP_STEP_LIMITS)
    if name == "sgd":
        return torch.optim.SGD(parameters, learning_rate, momentum=0.9, weight_decay=weight_decay * _SGD_DECAY_FACTOR)
    if name == "adam" and fused and torch.__version__ >= "2.4":
        return torch.optim.AdamW(parameters, learning_rate, weight_decay=weight_decay, fused=True)
    if name == "adam":
        return torch.optim.AdamW(parameters, learning_rate, weight_decay=weight_decay)
    matrices = [parameter for parameter in parameters if parameter.dim() > 1]
    hidden = matrices[1:-1]
    others = [parameter for parameter in parameters if not any(parameter is matrix for matrix in hidden)]
    return Muon([{"params": others}, {"params": hidden, "orthogonal": True}], learning_rate, weight_decay)


def with_linear_schedule(optimizer: Optimizer, module: LightningModule) -> OptimizerLRScheduler:
    """Schedule each group's rate to warm up quickly and fall linearly to zero, for `configure_optimizers`.

    Plain RPROP finds its own steps, and gets no schedule.
    """
    if type(optimizer) is torch.optim.Rprop:
        return optimizer
    steps = module.trainer.estimated_stepping_batches

    def factor(step: int) -> float:
        done = min(1, (step + 0.5) / steps)
        return min(1, done / _WARM_UP_SHARE) * (1 - done)

    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": LambdaLR(optimizer, factor), "interval": "step"}}


class BoundedRprop(torch.optim.Rprop):
    """RPROP whose steps stay near the learning rate. On the noisy gradients of small batches they would only shrink."""

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        for group in self.param_groups:
            group["step_sizes"] = (group["lr"], _RPROP_RANGE * group["lr"])
        return super().step(closure)


class Muon(Optimizer):
    """Orthogonalised momentum for the groups marked `orthogonal`, and AdamW for the others.

    torch's own is missing from the pinned stack, and computes in bfloat16 even on CPUs that only emulate it.
    """

    def __init__(self, groups: list[dict[str, Any]], learning_rate: float, weight_decay: float) -> None:
        super().__init__(groups, {"lr": learning_rate, "weight_decay": weight_decay, "orthogonal": False})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        direction = self._direction(self.state[parameter], parameter.grad, group["orthogonal"])
                        parameter.mul_(1 - group["lr"] * group["weight_decay"])
                        parameter.sub_(direction, alpha=group["lr"])
        return loss

    @staticmethod
    def _direction(state: dict[str, Any], gradient: Tensor, orthogonal: bool) -> Tensor:
        if not state:
            state.update(steps=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        state["steps"] += 1
        mean = state["mean"].lerp_(gradient, 0.1)
        if orthogonal:
            matrix = gradient.lerp(mean, 0.9).flatten(1)
            with in_bfloat16(gradient.device):  # in 32 bits it would take a third of a step's time
                direction = orthogonalised(matrix)
            return (_ADAM_RMS * max(matrix.shape) ** 0.5 * direction).reshape(gradient.shape)
        square = state["square"].lerp_(gradient.square(), 0.01) / (1 - 0.99 ** state["steps"])
        return mean / (1 - 0.9 ** state["steps"]) / (square.sqrt() + 1e-8)


def orthogonalised(matrix: Tensor) -> Tensor:
    """Newton-Schulz iteration: the same singular vectors, with all but the smallest singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    first, third, fifth = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=third, alpha=fifth), matrix, beta=first)
    return matrix
