"""Makes a corpus of whichever training, development and test splits a user has."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from dsr.console import log, track
from dsr.data.audio import Recording, estimated_duration, read_audio
from dsr.data.corpora.entries import Entry, Manifest
from dsr.data.corpora.language import languages_of
from dsr.data.corpus import Corpus, Utterance, hold_out
from dsr.data.normalise import spoken_words
from dsr.data.transcripts import words_of
from dsr.errors import DsrError, Problems

SPLITS = ("train", "dev", "test")
MAX_TRAINING_SECONDS = 60  # alignment takes memory in proportion to the square of it
MAX_TRANSCRIPT_CHARACTERS = 1 << 20
_LATE_SECONDS = 0.5  # by which a segment may end after its recording, as in Kaldi
_HELD_OUT_SHARE = 0.1
_MAX_HELD_OUT = 300
_LISTED_PROBLEMS = 200
_LANGUAGE_MODELS = ("*.arpa", "*.arpa.gz", "*.arpa.bz2", "*.arpa.xz")


@dataclass
class Split:
    """The utterances of a training, development or test set, and what is wrong with it."""

    utterances: list[Utterance] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    """One for each utterance."""
    files: list[Path] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    too_long: dict[str, str] = field(default_factory=dict)
    """By ID, what would be problems if the split were trained on."""
    notes: list[str] = field(default_factory=list)
    _seconds: dict[Recording, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        manifests: Iterable[Manifest],
        language: str | None = "auto",
        open_audio: bool = True,
        announce: bool = True,
    ) -> "Split":
        """Says how each manifest was read. With `open_audio`, every segment must lie within a readable recording."""
        split = cls()
        for manifest in manifests:
            if announce:
                log.info("%s", manifest.describe())
            languages = languages_of(manifest, language)
            split.files += manifest.files
            split.notes += manifest.warnings
            split.problems.messages |= manifest.problems.messages
            for entry, spoken_in in zip(track(manifest.entries, "opening the audio"), languages, strict=True):
                with split.problems.noted():
                    if open_audio:
                        split._check_audio(entry)
                    split.utterances.append(_utterance(entry, spoken_in, manifest.is_normalised))
                    split.entries.append(entry)
        return split

    def _check_audio(self, entry: Entry) -> None:
        recording = entry.recording
        if recording not in self._seconds:
            try:
                self._seconds[recording] = estimated_duration(recording)
            except (DsrError, OSError) as error:
                raise entry.line.error(str(error)) from None
            if not recording.is_command:
                self.files.append(Path(str(recording)))
        length = self._seconds[recording]
        if entry.start > length or (entry.end or 0) > length + _LATE_SECONDS:
            raise entry.line.error(f"{entry.id} runs past the end of {recording}, at {length:.2f} s; correct the times")
        seconds = (entry.end or length) - entry.start
        if seconds > MAX_TRAINING_SECONDS:
            limit = f"the limit for training is {MAX_TRAINING_SECONDS} s; cut it into segments"
            self.too_long[entry.id] = str(entry.line.error(f"{entry.id} lasts {seconds:.0f} s, and {limit}"))


class CorpusProblems(DsrError):
    """All problems of a corpus. `corpus` holds the other utterances, so that their unknown words can be listed too."""

    def __init__(self, messages: list[str], corpus: Corpus) -> None:
        self.corpus = corpus
        if len(messages) == 1:
            super().__init__(messages[0])
            return
        super().__init__(f"the corpus has {len(messages)} problems, listed above. The first: {messages[0]}")
        for message in messages[:_LISTED_PROBLEMS]:
            log.warning("%s", message)


def from_splits(name: str, splits: dict[str, Split], root: Path | None = None, skip_bad: bool = False) -> Corpus:
    """A missing `dev` or `test` is held out of `train`. A lexicon and an ARPA file in `root` are picked up."""
    lexicon = lexicon_in(root)
    notes = [note for split in splits.values() for note in split.notes]
    problems = [message for split in splits.values() for message in split.problems.messages]
    sets = {}
    for key, split in splits.items():
        too_long = {} if key == "test" else split.too_long
        problems += too_long.values()
        sets[key] = [utterance for utterance in split.utterances if utterance.id not in too_long]
    if problems and not skip_bad:
        usable = [*sets.get("train", []), *sets.get("dev", [])]
        raise CorpusProblems(list(dict.fromkeys(problems)), Corpus(name, usable, [], {}, [], lexicon=lexicon))
    if problems:
        notes.append(f"{len(problems)} entries were skipped, which `dsr check` lists. The first: {problems[0]}")
    notes += _hold_out_missing(sets)
    for key, utterances in sets.items():
        if not utterances:
            raise DsrError(f"corpus={name}: the {key} set has no utterances; check the path, or add some")
    models = sorted(path for pattern in _LANGUAGE_MODELS for path in root.glob(pattern)) if root else []
    if len(models) > 1:
        notes.append(f"{root} holds several ARPA files. Unless language_model= names one, {models[0].name} is used.")
    return Corpus(
        name=name,
        train=sets.get("train", []),
        dev=sets.get("dev", []),
        tests={"test": sets["test"]} if "test" in sets else {},
        files=[path for split in splits.values() for path in split.files],
        lexicon=lexicon,
        language_model=models[0] if models else None,
        notes=tuple(dict.fromkeys(notes)),
    )


def given_splits(train: Path | None, dev: Path | None, test: Path | None) -> dict[str, Path]:
    return {name: path for name, path in zip(SPLITS, (train, dev, test), strict=True) if path}


def lexicon_in(root: Path | None) -> Path | None:
    return root / "lexicon.txt" if root and (root / "lexicon.txt").is_file() else None


def _hold_out_missing(sets: dict[str, list[Utterance]]) -> list[str]:
    """Adds the missing sets, and returns a note for each."""
    notes = []
    for key in ("test", "dev"):
        if key not in sets and "train" in sets:
            count = min(_MAX_HELD_OUT, max(1, int(_HELD_OUT_SHARE * len(sets["train"]))))
            sets["train"], sets[key] = hold_out(sets["train"], count)
            notes.append(f"There is no {key} set, so {len(sets[key])} training utterances were set aside as one.")
    return notes


def _utterance(entry: Entry, language: str | None, is_normalised: bool) -> Utterance:
    if len(entry.text) > MAX_TRANSCRIPT_CHARACTERS:
        raise entry.line.error(f"a transcript of over {MAX_TRANSCRIPT_CHARACTERS:,} characters; cut it into segments")
    words = words_of(entry.text) if is_normalised else tuple(spoken_words(entry.text, language))
    read = partial(read_audio, entry.recording, start=entry.start, end=entry.end)
    return Utterance(entry.id, words, entry.speaker, read, text=entry.text, language=language)
