"""The IDs under which files' transcripts are printed."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from dsr.console import log
from dsr.scoring.formats import one_field


def utterance_ids(paths: Sequence[Path]) -> list[str]:
    """Each file's stem. Files that share one get as much of their paths as tells them apart, or else numbers.

    >>> utterance_ids([Path(name) for name in ("on/1.wav", "off/1.wav", "off/2.wav")])
    ['on/1', 'off/1', '2']
    """
    namesakes = defaultdict(list)
    for index, path in enumerate(paths):
        namesakes[_as_written(path.stem)].append(index)
    ids = [path.stem for path in paths]
    taken = set(namesakes)
    for stem, indices in namesakes.items():
        if len(indices) == 1:
            continue
        for index, name in zip(indices, _longer_names([paths[index] for index in indices]), strict=True):
            ids[index] = _unused(name, taken)
        log.warning("%d files are named %s. Their IDs are longer, such as %s.", len(indices), stem, ids[indices[0]])
    return ids


def _longer_names(paths: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell most of them apart, with suffixes only if those help."""
    absolute = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100  (it must not follow links)
    choices = []
    for with_suffix in (False, True):
        parts = [(*path.parts[1:-1], path.name if with_suffix else path.stem) for path in absolute]
        for length in range(1, max(map(len, parts)) + 1):
            choices.append(["/".join(path[-length:]) for path in parts])
    return max(choices, key=lambda names: len(set(map(_as_written, names))))


def _unused(name: str, taken: set[str]) -> str:
    """`name`, or `name#1`, `name#2` and so on; it is added to `taken`."""
    candidate = name
    number = 0
    while _as_written(candidate) in taken:
        number += 1
        candidate = f"{name}#{number}"
    taken.add(_as_written(candidate))
    return candidate


def _as_written(utterance_id: str) -> str:
    """What is left of an ID in the strictest format, once it is read back."""
    return unicodedata.normalize("NFC", one_field(utterance_id))
