"""Work on several cores: a parallel `map`, and manners towards other programs on the machine."""

import math
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_BRIEF_WAITS = {
    "GOMP_SPINCOUNT": "1000",  # GNU OpenMP, in turns of its loop
    "KMP_BLOCKTIME": "0",  # Intel's and LLVM's, in ms
    "OPENBLAS_THREAD_TIMEOUT": "16",  # as a power of two of cycles
}


def limit_spinning() -> None:
    """Have idle threads of OpenMP and BLAS sleep soon. It must run before they are loaded, and a user's setting wins.

    By default they spin for milliseconds. On a busy machine that takes the core from the thread that they wait for.
    """
    if "OMP_WAIT_POLICY" not in os.environ:
        for name, value in _BRIEF_WAITS.items():
            os.environ.setdefault(name, value)
    if usable_cores() < _visible_cores():  # they would start a thread for each of the host's cores
        os.environ.setdefault("OMP_NUM_THREADS", str(usable_cores()))


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if its container has a quota."""
    try:
        quota, period = _CPU_QUOTA.read_text().split()
        return min(_visible_cores(), math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no such file, or "max"
        return _visible_cores()


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """`map` for functions that release the GIL: on as many threads as torch may use, or without torch on all cores."""
    calls = list(zip(*arguments, strict=True))
    threads = min(len(calls), _allowed_threads()) if len(calls) > 1 else 1
    if threads == 1:
        return [function(*call) for call in calls]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda call: function(*call), calls))


def _allowed_threads() -> int:
    torch = sys.modules.get("torch")
    return torch.get_num_threads() if torch else usable_cores()
