"""WSJ0 (CSR-I), for those who hold a licence: the speaker-independent sets, first microphone."""

import re
from pathlib import Path

from dsr.data.audio import duration
from dsr.data.corpora.splits import Split, from_splits
from dsr.data.corpus import Corpus, Utterance, data_folder
from dsr.data.transcripts import read_transcripts
from dsr.errors import DsrError

_FOLDERS = {"train": "si_tr_s", "dev": "si_dt_05", "test": "si_et_05"}
_AUDIO = (".wv1", ".sph", ".wav", ".flac")  # later ones win, so a converted file may lie beside its original
_READ_SENTENCE = re.compile(r"\w{3}[co]\w{4}")  # the others are adaptation and calibration recordings
_MARKS = re.compile(r"[\\*<>]|(?<=\w)[!:]|^[!:](?![A-Z]+-POINT|COLON)|\(.*\)")


def wsj0(root: Path | None = None) -> Corpus:
    """Read WSJ0. `root` holds the discs' folders in any arrangement, and perhaps a lexicon and an ARPA file."""
    root = root or data_folder() / "wsj0"
    paths = sorted(root.rglob("*"))
    splits = {}
    for split, folder in _FOLDERS.items():
        inside = [path for path in paths if folder in map(str.lower, path.relative_to(root).parts)]
        recordings = _recordings(inside)
        if recordings:
            splits[split] = _split(folder, recordings, [path for path in inside if path.suffix.lower() == ".dot"])
    if not splits:
        raise DsrError(f"{root}: no recordings in folders named {', '.join(_FOLDERS.values())}; set corpus.root=DIR")
    return from_splits("wsj0", splits, root)


def _recordings(paths: list[Path]) -> dict[str, Path]:
    """The read sentences, by ID."""
    recordings = {path.stem.lower(): path for suffix in _AUDIO for path in paths if path.suffix.lower() == suffix}
    return {key: path for key, path in recordings.items() if _READ_SENTENCE.fullmatch(key)}


def _split(folder: str, recordings: dict[str, Path], dot_files: list[Path]) -> Split:
    transcripts = {key.lower(): tokens for path in dot_files for key, tokens in read_transcripts(path).items()}
    utterances = []
    for key, path in sorted(recordings.items()):
        if key not in transcripts:
            raise DsrError(f"{path}: no .dot file under a folder {folder} has its transcript; copy the transcripts too")
        utterances.append(Utterance.from_file(key, _spoken(transcripts[key]), key[:3], path))
    duration(recordings[utterances[0].id])  # the discs are compressed: if that is a problem, say so before any work
    return Split(utterances, files=list(recordings.values()))


def _spoken(tokens: tuple[str, ...]) -> list[str]:
    """Without the transcribers' marks for noises, pauses, stress, mispronunciations and fragments."""
    words = (_MARKS.sub("", token.upper()) for token in tokens)
    return [word for word in words if word not in ("", ".", "~", "~~") and not word.startswith("[")]
