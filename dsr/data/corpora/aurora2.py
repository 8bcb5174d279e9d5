"""Aurora-2, for those who hold a licence. File names hold the transcripts, and their letter case varies."""

import re
from functools import partial
from pathlib import Path
from typing import Literal

from dsr.data.audio import RawFormat, Recording, read_audio
from dsr.data.augment.multi_condition import RATE, TEST_SNRS
from dsr.data.corpora.digits import DIGITS, HEADLINE, LEXICON
from dsr.data.corpus import Condition, Corpus, Utterance, data_folder, hold_out
from dsr.errors import DsrError

_WORDS = {"Z": "zero", "O": "oh", **{str(digit): DIGITS[digit] for digit in range(1, 10)}}
_DEVELOPMENT_UTTERANCES = 400


def aurora2(root: Path | None = None, training: Literal["multi", "clean"] = "multi") -> Corpus:
    """Read Aurora-2 from `SPEECHDATA` or its parent. As in the published means, the -5 dB sets are left out."""
    root = root or data_folder() / "aurora2"
    speech = _child(root, "SPEECHDATA") or root
    files: list[Path] = []

    def read(split: str, pattern: str) -> list[Utterance]:
        paths = _recordings(speech, split, pattern)
        files.extend(paths)
        return [_utterance(path) for path in paths]

    everything = read("TRAIN", r"CLEAN\d|N\d_SNR\d+" if training == "multi" else "CLEAN")
    train, dev = hold_out(everything, min(_DEVELOPMENT_UTTERANCES, len(everything) // 10 + 1))
    tests = {"clean": read("TESTA", r"CLEAN\d")}
    for name in "ABC":
        tests[name] = read(f"TEST{name}", rf"N\d_SNR({'|'.join(map(str, TEST_SNRS))})")
    return Corpus("aurora2", train, dev, tests, files, headline=HEADLINE, lexicon=LEXICON)


def _recordings(speech: Path, split: str, pattern: str) -> list[Path]:
    """In those folders of a split whose names match `pattern`."""
    parent = _child(speech, split)
    folders = sorted(parent.iterdir()) if parent else []
    conditions = [folder for folder in folders if re.fullmatch(pattern, folder.name.upper())]
    paths = [path for folder in conditions for path in sorted(folder.glob("*.08"))]
    if not paths:
        raise DsrError(f"{speech / split}: no Aurora-2 .08 files in folders like {pattern}; set corpus.root=DIR")
    return paths


def _child(folder: Path, name: str) -> Path | None:
    return next((path for path in folder.glob("*") if path.name.upper() == name and path.is_dir()), None)


def _utterance(path: Path) -> Utterance:
    name = path.stem.upper()
    folder = path.parent.name.upper()
    match = re.fullmatch(r"([A-Z]+)_([1-9OZ]+)[AB]", name)
    if not match:
        raise DsrError(f"{path}: not named like MAE_3O2OA.08, so its transcript is unknown; move it away")
    speaker, letters = match.groups()
    noise, _, snr_db = folder.partition("_SNR")
    return Utterance(
        id=f"{folder}-{name}",
        words=tuple(_WORDS[letter] for letter in letters),
        speaker=speaker,
        read=partial(read_audio, Recording(path, RawFormat(RATE, "s16be"))),
        condition=Condition(noise, int(snr_db)) if snr_db else Condition(),
        original=name,
    )
