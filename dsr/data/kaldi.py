"""Kaldi data folders: `wav.scp` and `text`, and optionally `utt2spk` and `segments`."""

import math
from functools import partial
from pathlib import Path

from dsr.data.audio import read_audio
from dsr.data.corpus import Corpus, Utterance
from dsr.data.parts import Part, audio_path, from_parts
from dsr.data.text import Line, read_table
from dsr.data.transcripts import words_of
from dsr.errors import DsrError


def kaldi(
    root: Path | None = None, train: Path | None = None, dev: Path | None = None, test: Path | None = None
) -> Corpus:
    """`root` is one data folder, or holds `train`, `dev` and `test`. It may hold `lexicon.txt` and an ARPA file."""
    folders = {"train": train, "dev": dev, "test": test}
    if root is not None:
        found = {part: root / part for part in folders if (root / part).is_dir()} or {"train": root}
        folders = {part: given or found.get(part) for part, given in folders.items()}
    if not any(folders.values()):
        raise DsrError("corpus=kaldi: no data folder given; add corpus.root=DIR, or corpus.train=DIR corpus.test=DIR")
    return from_parts("kaldi", {part: read_folder(folder) for part, folder in folders.items() if folder}, root)


def read_folder(folder: Path) -> Part:
    if not (folder / "wav.scp").is_file():
        raise DsrError(f"{folder}: no wav.scp, so not a Kaldi data folder; check the path")
    recordings, texts = read_table(folder / "wav.scp"), read_table(folder / "text")
    speakers, segments = (
        read_table(path) if path.exists() else {} for path in (folder / "utt2spk", folder / "segments")
    )
    cut = (folder / "segments").exists()
    utterances, files = [], []
    for name, text in texts.items():
        if cut and name not in segments:
            raise text.error(f"{name} is not in {folder / 'segments'}; add it there, or remove this line")
        recording, start, end = _segment(segments[name]) if cut else (name, 0.0, None)
        if recording not in recordings:
            raise text.error(f"{name} has no audio: {recording!r} is not in wav.scp; add it there, or remove this line")
        files.append(audio_path(recordings[recording]))
        speaker = speakers[name].text if name in speakers else recording
        utterances.append(
            Utterance(name, words_of(text.text), speaker, partial(read_audio, files[-1], start=start, end=end))
        )
    return Part(utterances, [*dict.fromkeys(files), *([folder / "segments"] if cut else [])])


def _segment(line: Line) -> tuple[str, float, float | None]:
    try:
        recording, first, last = line.text.split()
        start, end = float(first), float(last)
    except ValueError:
        raise line.error("not a segment; write the utterance, the recording, and start and end in seconds") from None
    if not 0 <= start < math.inf or not (start < end < math.inf or end == -1):
        raise line.error(f"a segment cannot run from {first} s to {last} s; correct the times")
    return recording, start, None if end == -1 else end
