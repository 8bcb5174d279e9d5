"""Folders of noise recordings, for training."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from dsr.console import log
from dsr.data.audio import read_audio
from dsr.data.audio_names import audio_files
from dsr.data.corpus import data_folder

_PIECE_SECONDS = 10


def noise_files(folders: Sequence[Path]) -> list[Path]:
    """A folder is looked for here, and then in the data folder. A missing one is left out with a warning."""
    files = []
    for folder in folders:
        found = folder if folder.exists() else data_folder() / folder
        if found.exists():
            files += audio_files(found)
        else:
            log.warning("noise: %s is not here or in %s; training goes on without it", folder, data_folder())
    return files


@lru_cache(maxsize=1)
def recorded_noises(folders: tuple[Path, ...], sample_rate: int) -> list[np.ndarray]:
    """Pieces (sample,) of the recordings, so that a long one is drawn more often. None is all zeros."""
    pieces = []
    for path in noise_files(folders):
        samples = read_audio(path, sample_rate)
        pieces += np.array_split(samples, 1 + len(samples) // (_PIECE_SECONDS * sample_rate))
    return [piece for piece in pieces if piece.any()]
