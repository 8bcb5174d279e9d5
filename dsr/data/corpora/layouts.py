"""Works out how the corpus at a path is laid out."""

import re
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dsr.data.audio_names import is_audio_name, visible
from dsr.data.corpora import folders
from dsr.data.corpora.an4 import read_file_ids
from dsr.data.corpora.entries import Manifest, ReadOptions, split_named
from dsr.data.corpora.kaldi import read_data_folder
from dsr.data.corpora.lhotse import is_lhotse, read_lhotse
from dsr.data.corpora.librispeech import chapter_transcripts, read_subset
from dsr.data.corpora.lists import is_list_file, read_list_file
from dsr.data.corpora.splits import SPLITS
from dsr.data.corpora.textgrid import is_textgrid
from dsr.data.text import Line, read_lines, read_list
from dsr.errors import DsrError

_MAX_DEPTH = 6
_FIRST_LINES = 20
_LIST_NAME = re.compile(r"(.+\.(csv|tsv|psv|jsonl?|ndjson|manifest|txt|list|lst|data)|text)(\.(gz|bz2|xz))?", re.I)
_MAX_TEXT_FILES = 20  # more in one folder are transcripts, not lists
_COMMON_VOICE_REJECTS = ("invalidated.tsv", "other.tsv", "reported.tsv")


class Source(NamedTuple):
    """A list or folder that one reader reads."""

    path: Path
    read: Callable[[], Manifest]
    split: str | None = None
    skipped: tuple[str, ...] = ()
    """Other lists in its folder."""


def find_sources(path: Path, options: ReadOptions, every_split: bool = False) -> list[Source]:
    """Find the lists and folders to read. `every_split` prefers a list of everything to those of the splits."""
    path = path.expanduser()
    if not path.exists():
        raise DsrError(f"{path}: no such file or folder; check the path")
    if not path.is_dir():
        return [_file_source(path, options)]
    sources = _Search(options, every_split).folder(path, _MAX_DEPTH)
    if sources:
        return sources
    for file in visible(path):
        if file.suffix.lower() in (".csv", ".tsv", ".jsonl", ".parquet", ".arrow", ".xlsx"):
            read_list_file(file, options)  # its error says more than ours
    raise DsrError(
        f"{path}: no transcripts were found; put a .txt file beside each recording, or list them in a CSV file with "
        "the columns audio and transcript"
    )


def _file_source(path: Path, options: ReadOptions) -> Source:
    if path.name in ("wav.scp", "text", "segments", "utt2spk") and path.with_name("wav.scp").is_file():
        return Source(path.parent, partial(read_data_folder, path.parent, options))
    if path.suffix == ".fileids":
        return Source(path, partial(read_file_ids, path, options))
    is_transcript = path.suffix.lower() in (".lab", ".textgrid") or _has_audio_twin(path)
    first_lines = [] if is_audio_name(path.name) or not path.is_file() else _first_lines(path, options)
    if first_lines and is_lhotse(first_lines[0].text):
        return Source(path, partial(read_lhotse, path, options))
    is_transcript = is_transcript or is_textgrid("".join(line.text for line in first_lines[:3]))
    if is_audio_name(path.name) or (is_transcript and not is_list_file(path, first_lines, options)):
        pairs = folders.transcript_pairs(path.parent, depth=0)
        own = {audio: text for audio, text in pairs.items() if text and audio.stem == path.stem}
        if not own:
            raise DsrError(f"{path}: a recording and its transcript must have the same name; put them side by side")
        return Source(path, partial(folders.read_pairs, path.parent, own, options))
    return Source(path, partial(read_list_file, path, options))


class _Search(NamedTuple):
    options: ReadOptions
    every_split: bool

    def folder(self, folder: Path, depth: int) -> list[Source]:
        """Lists win over transcripts beside the audio, and those over the names of folders."""
        return self._listed(folder, depth) or self._unlisted(folder, depth)

    def _listed(self, folder: Path, depth: int) -> list[Source]:
        if (folder / "wav.scp").is_file():
            return [Source(folder, partial(read_data_folder, folder, self.options))]
        if any(chapter_transcripts(folder)):
            return [Source(folder, partial(read_subset, folder, self.options))]
        paths = visible(folder)
        lists = self._lists(folder, paths)
        if lists or not depth:
            return lists
        return self._in_subfolders(paths, depth, self._listed)

    def _unlisted(self, folder: Path, depth: int) -> list[Source]:
        paths = visible(folder)
        splits = [path for path in paths if path.is_dir() and split_named(path.name)]
        sources = self._in_subfolders(splits, depth, self._unlisted) if depth else []
        if sources and len(sources) >= len(splits) and not any(is_audio_name(path.name) for path in paths):
            return sources
        pairs = folders.transcript_pairs(folder)
        if any(pairs.values()):
            return [Source(folder, partial(folders.read_pairs, folder, pairs, self.options))]
        if folders.word_folders(folder):
            return [Source(folder, partial(folders.read_word_folders, folder, self.options))]
        subfolders = [path for path in paths if path.is_dir()]
        return sources or (self._in_subfolders(subfolders, depth, self._unlisted) if depth and pairs else [])

    def _in_subfolders(
        self, paths: list[Path], depth: int, search: Callable[[Path, int], list[Source]]
    ) -> list[Source]:
        return [
            source._replace(split=source.split or split_named(path.name))
            for path in paths
            if path.is_dir()
            for source in search(path, depth - 1)
        ]

    def _lists(self, folder: Path, paths: list[Path]) -> list[Source]:
        """Those that are named after splits; or else the one list of everything."""
        found = [path for path in _list_candidates(paths) if self._is_list(path)]
        lists = [path for path in found if path.name not in _COMMON_VOICE_REJECTS] or found
        lists = [path for path in lists if "cuts" in path.name] or lists  # they hold the supervisions too
        of_splits = [path for path in lists if split_named(path.name)]
        others = [path for path in lists if path not in of_splits]
        whole = [path for path in others if path.name.lower().startswith(("validated.", "metadata."))] or others
        can_train = any(split_named(path.name) == "train" for path in of_splits)
        prefers_validated = folder / "validated.tsv" in whole and (self.every_split or not can_train)
        if len(whole) == 1 and (prefers_validated or not of_splits):
            chosen = whole
        elif len(whole) > 1 and not of_splits:
            raise DsrError(f"{folder}: it holds the lists {', '.join(path.name for path in whole[:5])}; name one")
        else:
            chosen = of_splits
        skipped = tuple(path.name for path in found if path not in chosen)
        sources = (_file_source(path, self.options) for path in chosen)
        return [source._replace(split=split_named(source.path.name), skipped=skipped) for source in sources]

    def _is_list(self, path: Path) -> bool:
        if path.suffix == ".fileids":
            return path.with_suffix(".transcription").is_file()
        # A list that cannot be read must not be passed over in silence, if its name says what it is.
        is_table = path.suffix.lower() in (".csv", ".tsv", ".jsonl")
        is_named = is_table and (path.stem.lower() in ("metadata", "validated") or path.stem.lower() in SPLITS)
        try:
            lines = _first_lines(path, self.options)
        except DsrError:
            return is_named
        if not lines or (len(lines) == 1 and "client_id" in lines[0].text):  # an empty split of Common Voice
            return False
        return is_named or is_lhotse(lines[0].text) or is_list_file(path, lines, self.options)


def _list_candidates(paths: list[Path]) -> list[Path]:
    stems = {path.stem for path in paths if is_audio_name(path.name)}
    files = [path for path in paths if _LIST_NAME.fullmatch(path.name) or path.suffix == ".fileids"]
    files = [path for path in files if path.name.partition(".")[0] not in stems and path.stem not in stems]
    is_crowded = len(files) > _MAX_TEXT_FILES
    return [path for path in files if path.is_file() and not (is_crowded and path.suffix.lower() == ".txt")]


def _first_lines(path: Path, options: ReadOptions) -> list[Line]:
    lines = read_list(path, options.encoding, keep_tabs=True) if options.encoding else read_lines(path, keep_tabs=True)
    return list(islice(lines, _FIRST_LINES))


def _has_audio_twin(path: Path) -> bool:
    return path.suffix.lower() == ".txt" and any(
        is_audio_name(other.name) and other.stem == path.stem for other in visible(path.parent)
    )
