"""WSJ0 (CSR-I), for those who hold a licence: the speaker-independent sets, first microphone."""

import re
from pathlib import Path

from dsr.data.audio import read_audio
from dsr.data.corpora.splits import Part, from_parts
from dsr.data.corpus import Corpus, Utterance, data_folder
from dsr.data.transcripts import read_transcripts
from dsr.errors import DsrError

_SETS = {"train": "si_tr_s", "dev": "si_dt_05", "test": "si_et_05"}
_AUDIO = (".wv1", ".sph", ".wav", ".flac")  # later ones win, so a converted file may lie beside its original
_READ_SENTENCE = re.compile(r"\w{3}[co]\w{4}")  # the others are adaptation and calibration recordings


def wsj0(root: Path | None = None) -> Corpus:
    """`root` may hold the discs' folders in any arrangement, and `lexicon.txt` and an ARPA file."""
    root = root or data_folder() / "wsj0"
    paths = sorted(root.rglob("*"))
    parts = {}
    for part, name in _SETS.items():
        inside = [path for path in paths if name in map(str.lower, path.relative_to(root).parts)]
        audio = {path.stem.lower(): path for suffix in _AUDIO for path in inside if path.suffix.lower() == suffix}
        audio = {key: path for key, path in audio.items() if _READ_SENTENCE.fullmatch(key)}
        dots = [read_transcripts(path) for path in inside if path.suffix.lower() == ".dot"]
        texts = {key.lower(): words for dot in dots for key, words in dot.items()}
        if missing := [path for key, path in audio.items() if key not in texts]:
            raise DsrError(
                f"{missing[0]}: no .dot file under a folder {name} has its transcript; copy the transcripts too"
            )
        if audio:
            utterances = [Utterance.from_file(key, _spoken(texts[key]), key[:3], audio[key]) for key in sorted(audio)]
            read_audio(audio[utterances[0].id], 16000, end=0.01)  # the discs are compressed: say so before any work
            parts[part] = Part(utterances, list(audio.values()))
    if not parts:
        raise DsrError(f"{root}: no recordings in folders named {', '.join(_SETS.values())}; set corpus.root=DIR")
    return from_parts("wsj0", parts, root)


def _spoken(tokens: tuple[str, ...]) -> list[str]:
    """Without the transcribers' marks for noises, pauses, stress, mispronunciations and fragments."""
    words = (re.sub(r"[\\*<>]|(?<=\w)[!:]|^[!:](?![A-Z]+-POINT|COLON)|\(.*\)", "", token.upper()) for token in tokens)
    return [word for word in words if word not in ("", ".", "~", "~~") and not word.startswith("[")]
