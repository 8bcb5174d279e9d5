"""The processes of one training. Each runs the whole recipe; they share the heavy steps, and one cache."""

import atexit
import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import TypeVar

import torch
from lightning import Fabric
from lightning.fabric.plugins.environments import ClusterEnvironment, LightningEnvironment, SLURMEnvironment
from lightning.fabric.strategies import DDPStrategy as FabricDDP
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, distributed

from dsr.console import Terminated, log
from dsr.errors import DsrError

Value = TypeVar("Value")

_TIMEOUT = timedelta(days=2)  # the others wait while rank zero computes features
_WORLD_SIZE_VARIABLES = ("WORLD_SIZE", "SLURM_NTASKS", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


@dataclass(frozen=True)
class ProcessGroup:
    """This process's place among those of a data-parallel training, and the collective operations."""

    rank: int = 0
    devices: int = 1
    nodes: int = 1
    environment: ClusterEnvironment | None = None

    @classmethod
    def launch(cls, device: torch.device, devices: int, nodes: int) -> tuple["ProcessGroup", torch.device]:
        """Start the other processes of this machine, unless Slurm or torchrun has. Gives this one's device too."""
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        _check_launcher(devices, nodes)
        if devices * nodes == 1:
            return cls(), device
        strategy = FabricDDP(timeout=_TIMEOUT)
        try:
            fabric = Fabric(accelerator=device.type, strategy=strategy, devices=devices, num_nodes=nodes)
            fabric.launch()
        except Exception as error:  # Lightning has several types for a device or a task that is not there
            cause = " ".join(str(error).splitlines()[:1]).rstrip(".")
            raise DsrError(f"devices={devices} nodes={nodes}: {cause}; ask for what the job has") from None
        atexit.register(_leave_group)
        _require_world_size(distributed.get_world_size(), "the launcher", devices, nodes)
        if fabric.global_rank:
            log.setLevel(logging.ERROR)
        return cls(fabric.global_rank, devices, nodes, strategy.cluster_environment), fabric.device

    @property
    def size(self) -> int:
        return self.devices * self.nodes

    @property
    def is_global_zero(self) -> bool:
        return self.rank == 0

    @property
    def shard(self) -> slice:
        """This process's share of a list or an array."""
        return slice(self.rank, None, self.size)

    def all_gather(self, value: Value) -> list[Value]:
        """Every process's value, by rank."""
        values = [value] * self.size
        if self.size > 1:
            with _naming_lost_processes():
                distributed.all_gather_object(values, value)
        return values

    def broadcast(self, value: Value) -> Value:
        """Rank zero's value."""
        return self.all_gather(value)[0]

    def barrier(self) -> None:
        self.all_gather(None)

    def all_reduce(self, values: Tensor) -> Tensor:
        """The sum over all processes."""
        if self.size == 1:
            return values
        total = values.detach().clone()
        with _naming_lost_processes():
            distributed.all_reduce(total)
        return total

    def mean_loss(self, loss: Tensor, frames: Tensor) -> Tensor:
        """A loss summed over this process's `frames`, scaled so that DDP's mean gradient is that of the whole batch."""
        return loss * self.size / self.all_reduce(frames).clamp(min=1)

    def stopping_quietly(self) -> AbstractContextManager[None]:
        """Let only rank zero report SIGTERM. If another failed first, Lightning would kill it before it could."""
        return nullcontext() if self.is_global_zero else suppress(Terminated)

    def strategy(self) -> DDPStrategy | str:
        """What makes a Lightning trainer use these processes."""
        if self.size == 1:
            return "auto"
        return DDPStrategy(timeout=_TIMEOUT, find_unused_parameters=True)

    def cluster_environment(self) -> ClusterEnvironment:
        """A single process is on its own, whatever cluster Lightning would detect around it."""
        return self.environment or LightningEnvironment()


SINGLE_PROCESS = ProcessGroup()


def _leave_group() -> None:
    """Gloo's threads must end before Python does: one that then frees a tensor aborts the process."""
    if distributed.is_initialized():
        distributed.destroy_process_group()


def _check_launcher(devices: int, nodes: int) -> None:
    """Each process takes its share of the data, so the launcher must have started exactly those that are asked for."""
    for variable in _WORLD_SIZE_VARIABLES:
        value = os.environ.get(variable, "")
        interactive = variable == "SLURM_NTASKS" and not SLURMEnvironment.detect()
        if value.isdecimal() and not interactive:
            _require_world_size(int(value), f"{variable}={value}", devices, nodes)
            return
    if nodes > 1 and not {"NODE_RANK", "GROUP_RANK"} & os.environ.keys():
        raise DsrError(f"nodes={nodes}: no launcher has started the other machines; use srun or torchrun, or nodes=1")


def _require_world_size(size: int, source: str, devices: int, nodes: int) -> None:
    if size != devices * nodes:
        raise DsrError(
            f"devices={devices} nodes={nodes}: that makes {devices * nodes} processes, but {source} gives {size}; "
            "start one task for each device (Slurm's --ntasks-per-node, torchrun's --nproc-per-node), or change devices"
        )


@contextmanager
def _naming_lost_processes() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        cause = " ".join(str(error).splitlines()[:1])
        raise DsrError(f"another process of this training is gone ({cause}); see its error, and run again") from None
