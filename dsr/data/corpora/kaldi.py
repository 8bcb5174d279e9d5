"""Kaldi data folders: `wav.scp` and `text`, and optionally `utt2spk` and `segments`."""

from pathlib import Path
from typing import NamedTuple

from dsr.data.audio import Channel, RawFormat, Recording
from dsr.data.corpora.audio_paths import AudioFinder
from dsr.data.corpora.entries import Entry, Manifest, ReadOptions, check_span, parse_channel
from dsr.data.corpora.splits import SPLITS, Split, from_splits, given_splits
from dsr.data.corpus import Corpus
from dsr.data.text import Line, read_table, split_fields
from dsr.errors import DsrError


class _Segment(NamedTuple):
    recording: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None


def kaldi(
    root: Path | None = None,
    train: Path | None = None,
    dev: Path | None = None,
    test: Path | None = None,
    raw: str | int | None = None,
    run_commands: bool = False,
    channel: Channel = None,
) -> Corpus:
    """Read a data folder, or one that holds `train`, `dev` and `test`, and perhaps a lexicon and an ARPA file."""
    folders = given_splits(train, dev, test)
    if root is not None:
        found = {name: root / name for name in SPLITS if (root / name).is_dir()}
        folders = (found or {"train": root}) | folders
    if not folders:
        raise DsrError("corpus=kaldi: no data folder given; add corpus.root=DIR, or corpus.train=DIR corpus.test=DIR")
    options = ReadOptions(raw=RawFormat.parse(raw) if raw else None, channel=channel, run_commands=run_commands)
    splits = {name: Split.of([read_data_folder(folders[name], options)]) for name in SPLITS if name in folders}
    return from_splits("kaldi", splits, root)


def read_data_folder(folder: Path, options: ReadOptions) -> Manifest:
    if not (folder / "wav.scp").is_file():
        raise DsrError(f"{folder}: no wav.scp, so not a Kaldi data folder; check the path")
    names = ["wav.scp", "text", *(name for name in ("utt2spk", "segments") if (folder / name).exists())]
    manifest = Manifest(folder, "a Kaldi data folder", is_normalised=True, details=[f"used {', '.join(names)}"])
    manifest.files = [folder / name for name in names if name in ("wav.scp", "segments")]
    tables = {name: read_table(folder / name, manifest.problems, options.encoding) for name in names}
    finder = AudioFinder(options.audio or folder)
    for name in tables["text"]:
        with manifest.problems.noted():
            manifest.entries.append(_entry(name, tables, finder, options))
    unused = tables.get("segments", tables["wav.scp"]).keys() - tables["text"].keys()
    if unused:
        manifest.warnings.append(
            f"{folder}: {len(unused)} utterances, such as {min(unused)}, have no transcript and are not used."
        )
    return manifest


def _entry(name: str, tables: dict[str, dict[str, Line]], finder: AudioFinder, options: ReadOptions) -> Entry:
    transcript = tables["text"][name]
    segments = tables.get("segments")
    if segments is not None and name not in segments:
        path = transcript.path.with_name("segments")
        raise transcript.error(f"{name} is not in {path}; add it there, or remove this line")
    segment = _segment(segments[name]) if segments else _Segment(name)
    source = tables["wav.scp"].get(segment.recording)
    if source is None:
        raise transcript.error(
            f"{name} has no audio: {segment.recording!r} is not in wav.scp; add it there, or remove this line"
        )
    channel = options.channel if segment.channel is None else segment.channel
    if options.run_commands and source.text.endswith("|"):
        recording = Recording(source.text[:-1], options.raw, is_command=True, channel=channel)
    else:
        recording = options.recording(finder.find(source, source.text), channel)
    speaker = tables.get("utt2spk", {}).get(name)
    return Entry(
        line=segments[name] if segments else source,
        id=name,
        text=transcript.text,
        speaker=speaker.text if speaker else segment.recording,
        recording=recording,
        start=segment.start,
        end=segment.end,
    )


def _segment(line: Line) -> _Segment:
    """The recording, the start, the end or -1, and optionally the channel."""
    remedy = "write the utterance, the recording, start and end in seconds, and optionally the channel, from 0"
    try:
        recording, first, last, *rest = split_fields(line.text)
        start = float(first)
        end = None if float(last) == -1 else float(last)
    except ValueError:
        raise line.error(f"not a segment; {remedy}") from None
    channel = parse_channel(rest[0]) if len(rest) == 1 else None
    if rest and channel is None:
        raise line.error(f"not a segment; {remedy}")
    check_span(line, start, end)
    return _Segment(recording, start, end, channel)
