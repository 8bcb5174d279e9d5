"""AN4, the CMU Census database: spelled names, numbers and dates."""

from pathlib import Path

from dsr.data.corpus import Corpus, Utterance, hold_out, locate
from dsr.data.text import read_lines
from dsr.data.transcripts import read_transcripts

_DEVELOPMENT_UTTERANCES = 100


def an4(root: Path | None = None) -> Corpus:
    root = locate("an4", root, "etc", "run `dsr download an4`, or point DSR_DATA at it")
    (utterances, files), (test, _) = read_part(root, "train"), read_part(root, "test")
    train, dev = hold_out(utterances, _DEVELOPMENT_UTTERANCES)
    etc = root / "etc"
    return Corpus("an4", train, dev, {"test": test}, files, lexicon=etc / "an4.dic", language_model=etc / "an4.lm")


def read_part(root: Path, part: str) -> tuple[list[Utterance], list[Path]]:
    """The utterances of `train` or `test`, and their files."""
    transcripts = read_transcripts(root / "etc" / f"an4_{part}.transcription")
    utterances, files = [], []
    for line in read_lines(root / "etc" / f"an4_{part}.fileids"):
        stem = root / "wav" / line.text
        path = next((path for suffix in (".wav", ".flac", ".sph") if (path := stem.with_suffix(suffix)).exists()), None)
        if path is None or stem.name not in transcripts:
            raise line.error(f"{stem.name} has no {'transcript' if path else 'audio'}; run `dsr download an4` again")
        utterances.append(Utterance.from_file(stem.name, transcripts[stem.name], stem.parent.name, path))
        files.append(path)
    return utterances, files
