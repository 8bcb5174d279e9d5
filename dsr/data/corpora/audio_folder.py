"""A folder of recordings without transcripts, for the recipes that need none."""

from functools import partial
from pathlib import Path

from dsr.data.audio import Channel, read_audio
from dsr.data.audio_names import audio_files
from dsr.data.corpus import Corpus, Utterance, hold_out
from dsr.errors import DsrError
from dsr.integers import ceil_div

_MOST_HELD_OUT = 100
_FEWEST_RECORDINGS = 3


def audio_folder(root: Path, channel: Channel = None) -> Corpus:
    """A tenth of the recordings is held out for development, and a tenth for testing."""
    root = root.expanduser()
    files = audio_files(root)
    if len(files) < _FEWEST_RECORDINGS:
        raise DsrError(
            f"{root}: {len(files)} audio files, but training, development and test need one each; "
            "add more, or cut a long one up"
        )
    count = min(_MOST_HELD_OUT, ceil_div(len(files), 10))
    rest, test = hold_out(untranscribed(files, root, channel=channel), count)
    train, dev = hold_out(rest, count)
    return Corpus(root.resolve().name, train, dev, {"test": test}, files)


def untranscribed(files: list[Path], root: Path, subset: str = "", channel: Channel = None) -> list[Utterance]:
    """Make an utterance of each file, named by its path below `root`. Each is its own speaker."""
    names = ["_".join(path.relative_to(root).as_posix().split()) for path in files]
    reads = [partial(read_audio, path, channel=channel) for path in files]
    return [Utterance(name, (), name, read, subset=subset) for name, read in zip(names, reads, strict=True)]
