"""`dsr cache`: the size of the training cache, and pruning."""

import argparse
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli.arguments import AddParser
from dsr.errors import DsrError

if TYPE_CHECKING:  # the thin installs lack its packages, and must still be able to start `dsr`
    from dsr.training.core.cache_folder import CacheFolder, Entry

_DEFAULT_DAYS = 30
_SECONDS_A_DAY = 86_400
_UNITS = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("cache", help="show the size of the training cache, or prune it")
    parser.add_argument("action", nargs="?", choices=["show", "prune"], default="show")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="as cache=DIR in training (default: the user's)")
    pruning = parser.add_argument_group("what to prune", f"By default, what was not used for {_DEFAULT_DAYS} days.")
    pruning.add_argument("--older-than", type=_days, metavar="DAYS", help="entries that were not used for that long")
    pruning.add_argument("--max-size", type=_size, metavar="SIZE", help="the least recently used, down to 500M or 20G")
    pruning.add_argument("--all", action="store_true", help="all that no running training uses")
    pruning.add_argument("--dry-run", action="store_true", help="say how much, and remove nothing")
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    from dsr.training.core.cache_folder import CacheFolder, default_cache_folder

    if args.cache and not args.cache.expanduser().is_dir():
        raise DsrError(f"--cache {args.cache}: no such folder; give the one that training was given as cache=")
    folder = CacheFolder(args.cache.expanduser() if args.cache else default_cache_folder())
    has_limit = args.all or args.older_than is not None or args.max_size is not None
    if args.action == "prune":
        _prune(folder, args, days=args.older_than if has_limit else _DEFAULT_DAYS)
    elif has_limit or args.dry_run:
        raise DsrError("those options are for pruning; write `dsr cache prune` before them")
    else:
        _show(folder)


def _show(folder: "CacheFolder") -> None:
    from dsr.scoring.table import markdown_table

    entries = folder.entries()
    by_step = defaultdict(list)
    for entry in entries:
        by_step[entry.step.replace("-", " ")].append(entry)
    rows: list[Sequence[object]] = [("step", "entries", "size", "last used")]
    for step, of_step in sorted(by_step.items(), key=lambda item: -_total(item[1])):
        last_used = time.strftime("%Y-%m-%d", time.localtime(of_step[-1].last_used))
        rows.append((step, len(of_step), _size_text(_total(of_step)), last_used))
    if entries:
        print(markdown_table(rows), end="\n\n")
    print(f"{folder.root}: {_amount(entries)}")


def _prune(folder: "CacheFolder", args: argparse.Namespace, days: float | None) -> None:
    entries = folder.entries()
    in_use = folder.keys_in_use()
    size = _total(entries)
    removed = []
    spared = []
    for entry in entries:
        too_old = days is not None and time.time() - entry.last_used > days * _SECONDS_A_DAY
        too_large = args.max_size is not None and size > args.max_size
        if not (args.all or too_old or too_large):
            continue
        if entry.key not in in_use and (args.dry_run or folder.remove(entry)):
            removed.append(entry)
            size -= entry.size
        else:
            spared.append(entry)
    print(f"{'Would remove' if args.dry_run else 'Removed'} {_amount(removed)}, leaving {_size_text(size)}")
    if spared:
        print(f"Kept {_amount(spared)} that a running training uses")


def _total(entries: Sequence["Entry"]) -> int:
    return sum(entry.size for entry in entries)


def _amount(entries: Sequence["Entry"]) -> str:
    return f"{_size_text(_total(entries))} in {len(entries)} {'entry' if len(entries) == 1 else 'entries'}"


def _size_text(size: int) -> str:
    prefix = [prefix for prefix, factor in _UNITS.items() if factor <= max(1, size)][-1]
    return f"{size / _UNITS[prefix]:.1f} {prefix}B" if prefix else f"{size} B"


def _size(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?) ?([KMGT]?)B?", text.upper())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 20G")
    number, prefix = match.groups()
    return round(float(number) * _UNITS[prefix.replace("K", "k")])


def _days(text: str) -> float:
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of days")
    return float(text)
