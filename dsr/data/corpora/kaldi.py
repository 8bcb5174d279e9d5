"""Kaldi data folders: `wav.scp` and `text`, and optionally `utt2spk` and `segments`."""

import math
from pathlib import Path

from dsr.console import log
from dsr.data.audio import RawFormat, Recording
from dsr.data.corpora.splits import Part, audio_path, from_parts
from dsr.data.corpus import Corpus
from dsr.data.text import Line, read_table
from dsr.data.transcripts import words_of
from dsr.errors import DsrError


def kaldi(
    root: Path | None = None,
    train: Path | None = None,
    dev: Path | None = None,
    test: Path | None = None,
    raw: str | int | None = None,
    run_commands: bool = False,
) -> Corpus:
    """`root` is one data folder, or holds `train`, `dev` and `test`. It may hold `lexicon.txt` and an ARPA file."""
    folders = {"train": train, "dev": dev, "test": test}
    if root is not None:
        found = {part: root / part for part in folders if (root / part).is_dir()} or {"train": root}
        folders = {part: given or found.get(part) for part, given in folders.items()}
    if not any(folders.values()):
        raise DsrError("corpus=kaldi: no data folder given; add corpus.root=DIR, or corpus.train=DIR corpus.test=DIR")
    layout = RawFormat.parse(raw) if raw else None
    parts = {part: _read_folder(folder, layout, run_commands) for part, folder in folders.items() if folder}
    return from_parts("kaldi", parts, root)


def _read_folder(folder: Path, raw: RawFormat | None, run_commands: bool) -> Part:
    if not (folder / "wav.scp").is_file():
        raise DsrError(f"{folder}: no wav.scp, so not a Kaldi data folder; check the path")
    paths = [folder / name for name in ("wav.scp", "text", "utt2spk", "segments")]
    part = Part(files=[path for path in (paths[0], paths[3]) if path.exists()])
    recordings, texts = (read_table(path, part.problems) for path in paths[:2])
    speakers, segments = (read_table(path, part.problems) if path.exists() else {} for path in paths[2:])
    cut = paths[3].exists()
    for name, text in texts.items():
        with part.problems.noted():
            if cut and name not in segments:
                raise text.error(f"{name} is not in {paths[3]}; add it there, or remove this line")
            key, start, end = _segment(segments[name]) if cut else (name, 0.0, None)
            if key not in recordings:
                raise text.error(f"{name} has no audio: {key!r} is not in wav.scp; add it there, or remove this line")
            line, speaker = recordings[key], speakers[name].text if name in speakers else key
            is_command = run_commands and line.text.endswith("|")
            recording = Recording(line.text[:-1] if is_command else audio_path(line), raw, is_command)
            part.add(segments[name] if cut else line, name, words_of(text.text), speaker, recording, (start, end))
    if unused := (segments if cut else recordings).keys() - texts.keys():
        log.warning(
            "%s: %d utterances, such as %s, have no transcript and are not used", folder, len(unused), min(unused)
        )
    return part


def _segment(line: Line) -> tuple[str, float, float | None]:
    try:
        recording, first, last = line.text.split()
        start, end = float(first), float(last)
    except ValueError:
        raise line.error("not a segment; write the utterance, the recording, and start and end in seconds") from None
    if not 0 <= start < math.inf or not (start < end < math.inf or end == -1):
        raise line.error(f"a segment cannot run from {first} s to {last} s; correct the times")
    return recording, start, None if end == -1 else end
