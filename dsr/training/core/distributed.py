"""The processes of one training. Each runs the whole pipeline; they share the heavy stages, and one cache."""

import logging
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

import torch
from lightning import Fabric
from lightning.fabric.strategies import DDPStrategy as FabricDDP
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, distributed

from dsr.console import log
from dsr.errors import DsrError

Value = TypeVar("Value")

_PATIENCE = timedelta(days=2)  # the others wait while the leader computes features


@dataclass(frozen=True)
class ProcessGroup:
    rank: int = 0
    devices: int = 1
    nodes: int = 1
    environment: Any = None

    @classmethod
    def assemble(cls, device: torch.device, devices: int, nodes: int) -> tuple["ProcessGroup", torch.device]:
        """Starts the other processes of this machine, unless Slurm or torchrun has. Gives this one's device too."""
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        if devices * nodes == 1:
            return cls(), device
        try:
            fabric = Fabric(
                accelerator=device.type, strategy=FabricDDP(timeout=_PATIENCE), devices=devices, num_nodes=nodes
            )
        except Exception as error:  # Lightning has several types for a device that is not there
            raise DsrError(f"devices={devices}: {str(error).splitlines()[0]}; ask for fewer") from None
        fabric.launch()
        if fabric.global_rank:
            log.setLevel(logging.ERROR)
        return cls(fabric.global_rank, devices, nodes, getattr(fabric.strategy, "cluster_environment")), fabric.device  # noqa: B009

    @property
    def size(self) -> int:
        return self.devices * self.nodes

    @property
    def own(self) -> slice:
        """This process's share of a list or an array."""
        return slice(self.rank, None, self.size)

    def gathered(self, value: Value) -> list[Value]:
        """Every process's value, the leader's first. All wait for each other."""
        values = [value] * self.size
        if self.size > 1:
            distributed.all_gather_object(values, value)
        return values

    def total(self, values: Tensor) -> Tensor:
        if self.size > 1:
            distributed.all_reduce(values := values.detach().clone())
        return values

    def mean_loss(self, loss: Tensor, frames: Tensor) -> Tensor:
        """A loss summed over this process's `frames`, scaled so that DDP's mean gradient is that of the whole batch."""
        return loss * self.size / self.total(frames).clamp(min=1)

    def trainer_options(self, device: torch.device) -> dict[str, Any]:
        if self.size == 1:
            return {"devices": [device.index] if device.index else 1}
        strategy = DDPStrategy(cluster_environment=self.environment, timeout=_PATIENCE, find_unused_parameters=True)
        return {
            "devices": self.devices,
            "num_nodes": self.nodes,
            "strategy": strategy,
            "use_distributed_sampler": False,
        }


SINGLE_PROCESS = ProcessGroup()
