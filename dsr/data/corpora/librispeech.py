"""LibriSpeech's folders: SUBSET/SPEAKER/CHAPTER, with FLAC files and a `.trans.txt`."""

from pathlib import Path

from dsr.data.audio import Recording
from dsr.data.corpora.splits import Part, from_parts
from dsr.data.corpus import Corpus, data_folder
from dsr.data.text import read_table
from dsr.data.transcripts import words_of
from dsr.errors import DsrError


def librispeech(
    root: Path | None = None,
    train: str | list[str] | None = "train-clean-100",
    dev: str | list[str] | None = "dev-clean",
    test: str | list[str] | None = "test-clean",
) -> Corpus:
    """Each part is one subset of `root`, or several."""
    root = root or data_folder() / "LibriSpeech"
    parts: dict[str, Part] = {}
    for part, names in {"train": train, "dev": dev, "test": test}.items():
        for name in [names] if isinstance(names, str) else names or []:
            transcripts = sorted((root / name).glob("*/*/*.trans.txt"))
            if not transcripts:
                raise DsrError(
                    f"{root / name}: not a LibriSpeech subset; set corpus.root, or corpus.{part}=NAME or null"
                )
            content = parts.setdefault(part, Part())
            for key, line in (row for path in transcripts for row in read_table(path, content.problems).items()):
                with content.problems.noted():
                    recording = Recording(line.path.with_name(f"{key}.flac"))
                    content.add(line, key, words_of(line.text), key.split("-")[0], recording)
    return from_parts("librispeech", parts, root)
