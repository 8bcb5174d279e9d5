"""Work on several cores, for functions that release the GIL."""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def in_parallel(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """`map` on as many threads as torch may use, or without torch on all cores."""
    torch, calls = sys.modules.get("torch"), list(zip(*arguments, strict=True))
    threads = min(len(calls), torch.get_num_threads() if torch else os.cpu_count() or 1)
    if threads <= 1:
        return [function(*call) for call in calls]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda call: function(*call), calls))
