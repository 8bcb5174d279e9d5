"""Finds the audio files that a list names."""

import os
import unicodedata
from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from pathlib import Path, PurePosixPath

from dsr.data.audio_names import AUDIO_SUFFIXES, is_audio_name, walk
from dsr.data.text import Line

_SAMPLE_NAMES = 50


class AudioFinder:
    """Looks from a list's folder and the working directory; and in subfolders, if no name is found there.

    The list may come from a system with other slashes, or with accents that are composed otherwise.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.searches = False

    def adapt_to(self, names: Iterable[str]) -> None:
        """Subfolders are searched for all rows or for none, so that a missing file is not taken for its namesake."""
        self.searches = not any(map(self._direct, islice(names, _SAMPLE_NAMES)))

    def exists(self, name: str) -> bool:
        """Whether `name` could be audio of this list, wherever it lies."""
        return bool(self._direct(name) or self._below(name))

    def find(self, line: Line, name: str) -> Path:
        if name.endswith("|"):
            raise line.error(
                "this is a command, which is not run unasked; if you trust it, add corpus.run_commands=true"
            )
        direct = self._direct(name)
        found = [direct] if direct else self._below(name) if self.searches else []
        if len({path.parent for path in found}) > 1:
            raise line.error(f"{name!r} could be {found[0]} or {found[-1]}; name its folder with corpus.audio=DIR")
        if not found:
            raise line.error(
                f"no such file: {name!r}; give paths that are absolute or relative to this list, or corpus.audio=DIR"
            )
        return min(found, key=lambda path: AUDIO_SUFFIXES.index(path.suffix.lower())) if len(found) > 1 else found[0]

    def _direct(self, name: str) -> Path | None:
        slashed = name.replace("\\", "/")
        spellings = dict.fromkeys([name, slashed, *(unicodedata.normalize("NFD", each) for each in (name, slashed))])
        candidates = [os.path.join(self.folder, each) for each in spellings]  # noqa: PTH118  (pathlib is slow)
        candidates += [os.path.expanduser(each) for each in spellings if "\0" not in each]  # noqa: PTH111
        if not is_audio_name(name):
            candidates = [candidates[0] + suffix for suffix in AUDIO_SUFFIXES[:8]] + candidates
        # Unlike pathlib, this does not mind a name that is too long.
        return next((Path(path) for path in candidates if os.path.isfile(path)), None)  # noqa: PTH113

    def _below(self, name: str) -> list[Path]:
        """The files whose paths end in `name`."""
        wanted = PurePosixPath(name.replace("\\", "/"))
        folders = wanted.parts[:-1]
        paths = self._index.get(wanted.name, [])
        return [path for path in paths if not folders or path.parts[-len(wanted.parts) : -1] == folders]

    @cached_property
    def _index(self) -> dict[str, list[Path]]:
        """The audio files under the folder, by name and by stem."""
        index: dict[str, list[Path]] = {}
        for parent, names in walk(self.folder):
            for name in filter(is_audio_name, names):
                composed = unicodedata.normalize("NFC", name)
                path = parent / name
                for key in (composed, composed.rpartition(".")[0]):
                    index.setdefault(key, []).append(path)
        return index
