"""LibriSpeech's folders: SUBSET/SPEAKER/CHAPTER, with FLAC files and a `.trans.txt`."""

from collections.abc import Iterator
from pathlib import Path

from dsr.data.corpora.audio_paths import AudioFinder
from dsr.data.corpora.entries import Entry, Manifest, ReadOptions
from dsr.data.corpora.splits import SPLITS, Split, from_splits
from dsr.data.corpus import Corpus, data_folder
from dsr.data.text import read_table
from dsr.errors import DsrError


def librispeech(
    root: Path | None = None,
    train: str | list[str] | None = "train-clean-100",
    dev: str | list[str] | None = "dev-clean",
    test: str | list[str] | None = "test-clean",
) -> Corpus:
    """Read LibriSpeech. Each split is one subset of `root`, or several."""
    root = root or data_folder() / "LibriSpeech"
    splits = {}
    for split, option in zip(SPLITS, (train, dev, test), strict=True):
        subsets = [root / name for name in ([option] if isinstance(option, str) else option or [])]
        for subset in subsets:
            if not any(chapter_transcripts(subset)):
                raise DsrError(f"{subset}: not a LibriSpeech subset; set corpus.root, or corpus.{split}=NAME or null")
        if subsets:
            splits[split] = Split.of(read_subset(subset, ReadOptions()) for subset in subsets)
    return from_splits("librispeech", splits, root)


def chapter_transcripts(folder: Path) -> Iterator[Path]:
    """Find the transcript files of a subset, a speaker or a chapter."""
    for pattern in ("", "[0-9]*/", "[0-9]*/[0-9]*/"):
        yield from folder.glob(f"{pattern}[!.]*.trans.txt")


def read_subset(folder: Path, options: ReadOptions) -> Manifest:
    manifest = Manifest(folder, "LibriSpeech", is_normalised=True)
    for path in sorted(chapter_transcripts(folder)):
        finder = AudioFinder(path.parent)
        for name, line in read_table(path, manifest.problems, options.encoding).items():
            with manifest.problems.noted():
                recording = options.recording(finder.find(line, name))
                manifest.entries.append(Entry(line, name, line.text, name.split("-")[0], recording))
    return manifest
