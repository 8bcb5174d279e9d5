"""Folders of noise recordings, for training."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from dsr.console import log
from dsr.data.audio import read_audio
from dsr.data.audio_names import audio_files
from dsr.data.corpus import data_folder
from dsr.errors import DsrError

_PIECE_SECONDS = 10
_OPTIONAL = (Path("noise/known"), Path("esc10"))  # the recipes name these, which have no download


def noise_files(folders: Sequence[Path]) -> list[Path]:
    """List the recordings in the folders. Each is looked for here, and then in the data folder."""
    files = []
    for folder in folders:
        found = folder if folder.exists() else data_folder() / folder
        recordings = audio_files(found) if found.exists() else []
        if not recordings and folder not in _OPTIONAL:
            raise DsrError(f"noise: no recordings in {folder}, here or in {data_folder()}; correct the folder's name")
        if not recordings:
            log.warning("noise: %s is not here or in %s; training goes on without it", folder, data_folder())
        files += recordings
    return files


@lru_cache(maxsize=1)
def recorded_noises(folders: tuple[Path, ...], sample_rate: int) -> list[np.ndarray]:
    """Pieces (sample,) of the recordings, so that a long one is drawn more often. None is all zeros."""
    pieces = []
    for path in noise_files(folders):
        samples = read_audio(path, sample_rate, channel="mix")
        pieces += np.array_split(samples, 1 + len(samples) // (_PIECE_SECONDS * sample_rate))
    return [piece for piece in pieces if piece.any()]
