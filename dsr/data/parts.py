"""Makes a corpus of whichever training, development and test parts a user has."""

from pathlib import Path
from typing import NamedTuple

from dsr.data.corpus import Corpus, Utterance, hold_out
from dsr.data.text import Line
from dsr.errors import DsrError

_HELD_OUT_SHARE = 0.1
_MAX_HELD_OUT = 300


class Part(NamedTuple):
    utterances: list[Utterance]
    files: list[Path]


def from_parts(name: str, parts: dict[str, Part], root: Path | None = None) -> Corpus:
    """A missing `dev` or `test` is held out of `train`. A lexicon and an ARPA file in `root` are picked up."""
    sets = {part: content.utterances for part, content in parts.items()}
    notes = []
    for part in ("test", "dev"):
        if part not in sets and "train" in sets:
            count = min(_MAX_HELD_OUT, max(1, int(_HELD_OUT_SHARE * len(sets["train"]))))
            sets["train"], sets[part] = hold_out(sets["train"], count)
            notes.append(f"There is no {part} set, so {len(sets[part])} training utterances were set aside as one.")
    for part, utterances in sets.items():
        if not utterances:
            raise DsrError(f"corpus={name}: the {part} set has no utterances; check the path, or add some")
    lexicon = root / "lexicon.txt" if root and (root / "lexicon.txt").is_file() else None
    models = sorted([*root.glob("*.arpa"), *root.glob("*.arpa.gz")]) if root else []
    if len(models) > 1:
        notes.append(f"{root} holds several ARPA files. Unless language_model= names one, {models[0].name} is used.")
    return Corpus(
        name=name,
        train=sets.get("train", []),
        dev=sets.get("dev", []),
        tests={"test": sets["test"]} if "test" in sets else {},
        files=[path for content in parts.values() for path in content.files],
        lexicon=lexicon,
        language_model=models[0] if models else None,
        notes=tuple(notes),
    )


def audio_path(line: Line) -> Path:
    """The file that a line names. A relative path starts at the list's folder, or else at the working directory."""
    if line.text.endswith("|"):
        raise line.error("this is a command, and dsr runs none; write its output to a file and name that")
    for path in (line.path.parent / line.text, Path(line.text)):
        if path.is_file():
            return path
    raise line.error(f"no such file: {line.text!r}; give paths that are absolute, or relative to this list")
