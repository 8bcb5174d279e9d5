"""The public speech that the built-in models are trained on. docs/corpora.md gives its layout and sources."""

from dataclasses import replace
from pathlib import Path

from dsr.data.audio_names import audio_files
from dsr.data.corpora.audio_folder import untranscribed
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpora.read5k import read5k
from dsr.data.corpus import Corpus, Utterance, data_folder
from dsr.errors import DsrError

_LIBRISPEECH = ("LibriSpeech/dev-clean", "LibriSpeech/dev-other")
_DEV_SPEAKERS = {"84", "174", "251", "422", "116", "700", "1255", "1585"}
_DEV_LANGUAGES = {"en-dev", "it", "nl"}
_TEST_LANGUAGES = {"de", "es", "fr"}
_TEST = "libri/test"
_COMMANDS = "commands"  # from scripts/speak_commands.py


def open_speech(root: Path | None = None) -> Corpus:
    """Audiobooks and Common Voice. Only the test set's transcripts are read."""
    root = _checked(root, _TEST)
    train: list[Utterance] = []
    dev: list[Utterance] = []
    files: list[Path] = []

    def add(folder: Path, subset: str, held_out: bool) -> None:
        found = audio_files(folder)
        files.extend(found)
        (dev if held_out else train).extend(untranscribed(found, root, subset))

    add(root / "read5k/train", "audiobooks", held_out=False)
    for part in _LIBRISPEECH:
        for speaker in _folders(root / part):
            add(speaker, "audiobooks", held_out=speaker.name in _DEV_SPEAKERS)
    for language in _folders(root / "common_voice"):
        if language.name not in _TEST_LANGUAGES:
            subset = "english" if language.name in ("en", "en-dev") else "other_languages"
            add(language, subset, held_out=language.name in _DEV_LANGUAGES)
    return Corpus("open_speech", train, dev, {"test": read_utterances(root / _TEST)}, files)


def open_english(root: Path | None = None) -> Corpus:
    """Read `read5k`, with all other transcribed English to train on. Each folder of Common Voice is one release."""
    root = _checked(root, "common_voice/en")
    task = read5k(root / "read5k")
    folders = [
        speaker for part in _LIBRISPEECH for speaker in _folders(root / part) if speaker.name not in _DEV_SPEAKERS
    ]
    folders += _folders(root / "common_voice/en")
    if (root / _COMMANDS).is_dir():
        folders.append(root / _COMMANDS)
    train = task.train + [utterance for folder in folders for utterance in read_utterances(folder, "en")]
    files = task.files + [path for folder in folders for path in audio_files(folder)]
    return replace(task, name="open_english", train=train, files=files)


def _checked(root: Path | None, also: str) -> Path:
    root = (root or data_folder()).expanduser()
    for folder in ("read5k/train", *_LIBRISPEECH, "common_voice", also):
        if not (root / folder).is_dir():
            raise DsrError(f"{root}: it has no {folder}; see docs/corpora.md, or give a corpus of your own")
    return root


def _folders(parent: Path) -> list[Path]:
    return sorted(path for path in parent.iterdir() if path.is_dir())
