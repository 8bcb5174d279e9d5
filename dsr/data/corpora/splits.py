"""Makes a corpus of whichever training, development and test parts a user has."""

import os
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from dsr.console import log
from dsr.data.audio import Recording, duration, read_audio
from dsr.data.corpus import Corpus, Utterance, hold_out
from dsr.data.text import Line
from dsr.errors import DsrError, Problems

MAX_TRAINING_SECONDS = 60  # alignment takes memory in proportion to the square of it
_LATE_SECONDS = 0.5  # by which a segment may end after its recording, as in Kaldi
_HELD_OUT_SHARE = 0.1
_MAX_HELD_OUT = 300
_LISTED_PROBLEMS = 200


@dataclass
class Part:
    utterances: list[Utterance] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    too_long: list[str] = field(default_factory=list)
    """What would be problems if the part were trained on."""
    _seconds: dict[Recording, float] = field(default_factory=dict)

    def add(
        self,
        line: Line,
        name: str,
        words: Iterable[str],
        speaker: str,
        recording: Recording,
        span: tuple[float, float | None] = (0.0, None),
        channel: int | None = None,
    ) -> None:
        """An utterance, if its audio opens and holds the `span` of seconds. An error names the `line`."""
        if recording not in self._seconds:
            try:
                self._seconds[recording] = duration(recording)
            except (DsrError, OSError) as error:
                raise line.error(str(error)) from None
            self.files += [] if recording.is_command else [Path(str(recording))]
        (start, end), length = span, self._seconds[recording]
        if start > length or (end or 0) > length + _LATE_SECONDS:
            raise line.error(f"{name} runs past the end of {recording}, at {length:.2f} s; correct the times")
        if (seconds := (end or length) - start) > MAX_TRAINING_SECONDS:
            limit = f"the limit for training is {MAX_TRAINING_SECONDS} s; cut it into segments"
            self.too_long.append(str(line.error(f"{name} lasts {seconds:.0f} s, and {limit}")))
        read = partial(read_audio, recording, start=start, end=end, channel=channel)
        self.utterances.append(Utterance(name, tuple(words), speaker, read))


class CorpusProblems(DsrError):
    """`corpus` holds the utterances that have none, so that their unknown words can be listed too."""

    def __init__(self, messages: list[str], corpus: Corpus) -> None:
        count = f"the corpus has {len(messages)} problems, listed above. The first: " * (len(messages) > 1)
        super().__init__(count + messages[0])
        self.corpus = corpus
        for message in messages[:_LISTED_PROBLEMS] if count else ():
            log.warning("%s", message)


def from_parts(name: str, parts: dict[str, Part], root: Path | None = None) -> Corpus:
    """A missing `dev` or `test` is held out of `train`. A lexicon and an ARPA file in `root` are picked up."""
    lexicon = root / "lexicon.txt" if root and (root / "lexicon.txt").is_file() else None
    problems = [message for part in parts.values() for message in part.problems.messages]
    problems += [message for key, part in parts.items() if key != "test" for message in part.too_long]
    if problems:
        usable = [utterance for key, part in parts.items() if key != "test" for utterance in part.utterances]
        raise CorpusProblems(problems, Corpus(name, usable, [], {}, [], lexicon=lexicon))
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


def audio_path(line: Line, folder: Path | None = None) -> Path:
    """The file that a line names, from `folder`, the list's folder or the working directory.

    The list may come from a system with other slashes, or with accents that are composed otherwise.
    """
    if line.text.endswith("|"):
        raise line.error("this is a command, which is not run unasked; if you trust it, add corpus.run_commands=true")
    names = [line.text, line.text.replace("\\", "/")]
    for name in [*names, *(unicodedata.normalize("NFD", name) for name in names)]:
        for path in ((folder or line.path.parent) / name, Path(name)):
            if os.path.isfile(path):  # noqa: PTH113  (it does not mind a name that is too long)
                return path
    raise line.error(f"no such file: {line.text!r}; give paths that are absolute, or relative to this list")
