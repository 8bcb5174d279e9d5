"""Data loading that gives the same batches with any number of workers, and can start within an epoch."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import lightning
import torch
from torch.utils.data import DataLoader, Dataset

from dsr.errors import DsrError

Item = TypeVar("Item")

_MAX_DEFAULT_WORKERS = 4
_GRACE_SECONDS = 20


@dataclass(frozen=True)
class EpochLoader(Generic[Item]):
    """A training data loader whose `count` batches are drawn anew in each epoch.

    `draw(epoch, first)` yields that epoch's batches from number `first` on, which is 0 unless the epoch is resumed.
    """

    owner: lightning.LightningModule | lightning.LightningDataModule
    count: int
    draw: Callable[[int, int], Iterator[Item]]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Item]:
        # A generator, since Lightning asks for the iterator before it has restored the epoch and the batch.
        trainer = self.owner.trainer
        assert trainer
        yield from self.draw(trainer.current_epoch, trainer.fit_loop.epoch_loop.batch_progress.current.completed)


def data_loader(make: Callable[[int], Item], numbers: Sequence[int], workers: int | None = 0) -> DataLoader[Item]:
    """A loader of `make(number)` for each of the numbers, in order. None picks the number of workers.

    What `make` draws must come from a generator that it seeds itself. Workers are forked, so it may be a closure.
    """
    if sys.platform != "linux":  # elsewhere, forking is unsafe or impossible
        workers = 0
    elif workers is None:
        workers = min(_MAX_DEFAULT_WORKERS, torch.get_num_threads() - 1)
    return _Loader(
        _Items(make, numbers),
        batch_size=None,
        collate_fn=lambda item: item,
        num_workers=workers,
        multiprocessing_context="fork" if workers else None,
        worker_init_fn=_outlive_sigterm,
        generator=torch.Generator(),  # or it would draw from the one that dropout uses
    )


@dataclass(frozen=True)
class _Items(Dataset, Generic[Item]):
    make: Callable[[int], Item]
    numbers: Sequence[int]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int) -> Item | DsrError | OSError:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # as in a worker: the last bits of a sum depend on the number of threads
        try:
            return self.make(self.numbers[index])
        except (DsrError, OSError) as error:  # raised in a worker, it would get a traceback for its message
            return error
        finally:
            torch.set_num_threads(threads)


class _Loader(DataLoader):
    def __iter__(self) -> Iterator[object]:  # type: ignore[override]
        for item in super().__iter__():
            if isinstance(item, DsrError | OSError):
                raise item
            yield item


def _outlive_sigterm(worker: int) -> None:
    """A scheduler signals all processes of a job, and a worker that died at once would cost the checkpoint."""

    def exit_later(*_: object) -> None:
        timer = threading.Timer(_GRACE_SECONDS, os._exit, [0])
        timer.daemon = True
        timer.start()

    signal.signal(signal.SIGTERM, exit_later)
