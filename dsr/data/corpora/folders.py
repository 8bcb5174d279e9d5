"""Corpora with no list: audio beside its transcripts, or in a folder for each word."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from dsr.data.audio_names import AUDIO_SUFFIXES, SEARCH_DEPTH, is_audio_name, visible, walk
from dsr.data.corpora.entries import Entry, Manifest, ReadOptions, check_span, split_named
from dsr.data.corpora.textgrid import is_textgrid, speech_tiers
from dsr.data.text import Line, cleaned, read_lines, read_text

TRANSCRIPT_SUFFIXES = (".normalized.txt", ".lab", ".txt", ".textgrid")
"""Where a recording has several, the earlier wins."""

_MAX_TRANSCRIPT_BYTES = 1 << 25
_NOT_WORDS = ("audio", "audios", "clips", "data", "files", "recordings", "wav", "wavs", "flac", "mp3")
_TIMIT_SPAN = re.compile(r"0 \d{4,} ")  # the first and last sample
_LABEL_LINE = re.compile(r"\d+(\.\d+)?\s+\d+(\.\d+)?\s+\S.*")
_HELD_OUT_LISTS = {"validation_list.txt": "dev", "testing_list.txt": "test"}


def transcript_pairs(folder: Path, depth: int = SEARCH_DEPTH) -> dict[Path, Path | None]:
    """Pair each recording with the transcript beside it, or else with the only one that has its name."""
    recordings: dict[tuple[Path, str], list[Path]] = {}
    transcripts: dict[str, dict[Path, Path]] = {}
    for parent, names in walk(folder, depth):
        for name in filter(is_audio_name, names):
            recordings.setdefault((parent, _key(name.rpartition(".")[0])), []).append(parent / name)
        for suffix in TRANSCRIPT_SUFFIXES:
            for name in names:
                if name.lower().endswith(suffix):
                    transcripts.setdefault(_key(name[: -len(suffix)]), {}).setdefault(parent, parent / name)
    namesakes = Counter(stem for _, stem in recordings)
    pairs = {}
    for (parent, stem), paths in recordings.items():
        found = transcripts.get(stem, {})
        elsewhere = next(iter(found.values())) if len(found) == 1 and namesakes[stem] == 1 else None
        pairs[min(paths, key=lambda path: AUDIO_SUFFIXES.index(path.suffix.lower()))] = found.get(parent, elsewhere)
    return pairs


def read_pairs(folder: Path, pairs: Mapping[Path, Path | None], options: ReadOptions) -> Manifest:
    """Read recordings and their transcripts. As for the Montreal Forced Aligner, a subfolder is a speaker."""
    transcribed = {audio: transcript for audio, transcript in pairs.items() if transcript}
    suffixes = sorted({transcript.suffix for transcript in transcribed.values()})
    manifest = Manifest(folder, f"audio beside {' and '.join(suffixes)} files")
    has_speakers = len({audio.parent for audio in transcribed}) > 1
    manifest.details.append("each folder is a speaker" if has_speakers else "no folders name speakers")
    for audio, transcript in transcribed.items():
        name = _id_of(audio, folder)
        speaker = audio.parent.relative_to(folder).as_posix() if has_speakers else name
        whole = Entry(Line(transcript, 0, ""), name, "", speaker, options.recording(audio))
        with manifest.problems.noted():
            manifest.entries += _transcribed(
                whole, read_text(transcript, options.encoding, _MAX_TRANSCRIPT_BYTES), manifest
            )
    manifest.details = list(dict.fromkeys(manifest.details))[:10]
    missing = [audio for audio in pairs if audio not in transcribed]
    if missing:
        manifest.warnings.append(
            f"{folder}: {len(missing)} recordings, such as {missing[0]}, have no transcript and are not used."
        )
    return manifest


def word_folders(folder: Path) -> list[Path]:
    """The subfolders, if there are several and each holds the recordings of one word or phrase."""
    subfolders = [path for path in visible(folder) if path.is_dir() and not path.name.startswith("_")]
    words = [path for path in subfolders if any(is_audio_name(file.name) for file in visible(path))]
    names = [path.name.lower() for path in words]
    if any(name in _NOT_WORDS or re.fullmatch(r"(speaker|spk|session|p|s)[ _-]?\d+", name) for name in names):
        return []
    return words if len(words) > 1 and not all(map(split_named, names)) else []


def read_word_folders(folder: Path, options: ReadOptions) -> Manifest:
    """Read a folder for each word, with Speech Commands' speakers and held-out lists."""
    words = word_folders(folder)
    manifest = Manifest(folder, "a folder for each word", details=[f"{len(words)} words, such as {words[0].name}"])
    held_out = {
        line.text: split
        for name, split in _HELD_OUT_LISTS.items()
        if (folder / name).is_file()
        for line in read_lines(folder / name)
    }
    for word in words:
        for audio in visible(word):
            if is_audio_name(audio.name):
                name = _id_of(audio, folder)
                speaker = audio.name.partition("_nohash_")[0] if "_nohash_" in audio.name else name
                text = _key(word.name).replace("_", " ")
                split = held_out.get(f"{word.name}/{audio.name}")
                manifest.entries.append(
                    Entry(Line(word, 0, ""), name, text, speaker, options.recording(audio), split=split)
                )
    return manifest


def _transcribed(whole: Entry, text: str, manifest: Manifest) -> list[Entry]:
    """The utterances of one recording."""
    if is_textgrid(text):
        manifest.files.append(whole.line.path)
        entries = _from_textgrid(whole, text, manifest)
    else:
        entries = [replace(whole, text=_plain_transcript(text))] if text.strip() else []
    if not entries:
        raise whole.line.error("the transcript is empty; write it, or <sil> if nothing is said")
    return entries


def _from_textgrid(whole: Entry, text: str, manifest: Manifest) -> list[Entry]:
    tiers, skipped = speech_tiers(whole.line, text)
    manifest.details += [f"used the tier {tier.name!r}" for tier in tiers]
    manifest.details += [f"skipped the tier {name!r}" for name in skipped]
    entries = []
    for number, tier in enumerate(tiers):
        for start, end, words in tier.utterances:
            check_span(whole.line, start, end)
            name = whole.id + (f"#{number}" if number else "") + (f"@{start:.10g}" if start else "")
            speaker = tier.speaker or whole.speaker
            entries.append(replace(whole, id=name, text=words, speaker=speaker, start=start, end=end))
    return entries


def _plain_transcript(text: str) -> str:
    """Without the times that TIMIT, HTK and Audacity put before the words."""
    lines = [line.strip() for line in text.strip().split("\n")]
    is_timed = len(lines) > 1 or _TIMIT_SPAN.match(lines[0]) or lines[0].count("\t") == 2
    if is_timed and all(_LABEL_LINE.fullmatch(line) and re.search(r"[^\d\s.]", line) for line in lines):
        labels = [line.split(maxsplit=2)[2] for line in lines]
        return " ".join("<sil>" if label in ("sil", "sp", "pau") else label for label in labels)
    return " ".join(lines)


def _id_of(audio: Path, folder: Path) -> str:
    return "_".join(_key(audio.relative_to(folder).with_suffix("").as_posix()).split())


def _key(name: str) -> str:
    """A file's name as text, even if its bytes are not."""
    return cleaned(name.encode(errors="replace").decode())
