"""AN4, the CMU Census database, and other corpora in Sphinx's layout: `etc` beside `wav`."""

from pathlib import Path

from dsr.data.corpora.audio_paths import AudioFinder
from dsr.data.corpora.entries import Entry, Manifest, ReadOptions
from dsr.data.corpus import Corpus, Utterance, hold_out, locate
from dsr.data.text import read_list
from dsr.data.transcripts import read_transcripts
from dsr.errors import DsrError

_DEVELOPMENT_UTTERANCES = 100


def an4(root: Path | None = None) -> Corpus:
    """Spelled names, numbers and dates. Whole training speakers are the development set."""
    root = locate("an4", root, "etc", "run `dsr download an4`, or point DSR_DATA at it")
    utterances, files = read_part(root, "train")
    test, _ = read_part(root, "test")
    train, dev = hold_out(utterances, _DEVELOPMENT_UTTERANCES)
    etc = root / "etc"
    return Corpus("an4", train, dev, {"test": test}, files, lexicon=etc / "an4.dic", language_model=etc / "an4.lm")


def read_part(root: Path, split: str) -> tuple[list[Utterance], list[Path]]:
    """The utterances of AN4's `train` or `test`, and their files."""
    manifest = read_file_ids(root / "etc" / f"an4_{split}.fileids", ReadOptions())
    for message in manifest.problems.messages:
        raise DsrError(f"{message.partition(';')[0]}; run `dsr download an4` again")
    files = [Path(str(entry.recording)) for entry in manifest.entries]
    utterances = [
        Utterance.from_file(entry.id, entry.text.split(" ") if entry.text else (), entry.speaker, path)
        for entry, path in zip(manifest.entries, files, strict=True)
    ]
    return utterances, files


def read_file_ids(path: Path, options: ReadOptions) -> Manifest:
    """A `.fileids` list, with the `.transcription` file beside it. A recording's folder is its speaker."""
    manifest = Manifest(path, "a Sphinx list", is_normalised=True)
    transcripts = read_transcripts(path.with_suffix(".transcription"))
    finder = AudioFinder(options.audio or path.parent.parent / "wav")
    for line in read_list(path, options.encoding):
        with manifest.problems.noted():
            audio = finder.find(line, line.text)
            if audio.stem not in transcripts:
                raise line.error(f"{audio.stem} has no transcript; add it, or remove this line")
            text = " ".join(transcripts[audio.stem])
            manifest.entries.append(Entry(line, audio.stem, text, audio.parent.name, options.recording(audio)))
    return manifest
