"""Tells audio files by their names, and finds them in folders."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from dsr.errors import DsrError

AUDIO_SUFFIXES = tuple(
    f".{suffix}"
    for suffixes in (
        "wav flac mp3 ogg opus m4a webm sph wave oga spx aac mp4 m4b mov 3gp 3gpp 3ga amr awb wma mka mkv mp2 ac3",
        "wv ape aif aiff aifc au snd caf w64 rf64 wv1 nist gsm vox g722 ul ulaw al alaw sln sln16 raw pcm",
    )
    for suffix in suffixes.split()
)
"""The likeliest come first."""

SEARCH_DEPTH = 4
_MAX_SEARCHED_FOLDERS = 20_000


def is_audio_name(name: str) -> bool:
    return name.lower().endswith(AUDIO_SUFFIXES) and name.lower() not in AUDIO_SUFFIXES


def visible(folder: Path) -> list[Path]:
    """What a folder holds, in order, without hidden files and the litter of archivers."""
    return sorted(path for path in folder.iterdir() if not _is_hidden(path.name))


def walk(folder: Path, depth: int = SEARCH_DEPTH) -> Iterator[tuple[Path, list[str]]]:
    """Yield each folder down to `depth`, with the names of its visible files."""
    for parent, folders, names in islice(os.walk(folder, followlinks=True), _MAX_SEARCHED_FOLDERS):
        is_deepest = len(Path(parent).parts) - len(folder.parts) >= depth
        folders[:] = [] if is_deepest else sorted(name for name in folders if not _is_hidden(name))
        yield Path(parent), sorted(name for name in names if not _is_hidden(name))


def audio_files(path: Path) -> list[Path]:
    """List the audio files in and below a folder; or the path itself, if it is a file."""
    if not path.exists():
        raise DsrError(f"{path}: no such folder; check the path")
    if path.is_file():
        return [path]
    return [folder / name for folder, names in walk(path) for name in names if is_audio_name(name)]


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name in ("__MACOSX", "__pycache__")
