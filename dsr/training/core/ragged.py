"""Feature archives: utterances of different lengths in one file, read from disk as they are needed."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from torch import Tensor

Split = Literal["train", "dev"]
SPLITS: tuple[Split, ...] = ("train", "dev")


class Ragged:
    """A ragged memory-mapped array.

    `rows` holds all frames end to end, (frame, value); utterance i is `rows[offsets[i]:offsets[i + 1]]`.
    """

    def __init__(self, path: Path) -> None:
        index = json.loads(path.with_suffix(".json").read_text())
        self.lengths = np.array(index["lengths"], np.int64)
        self.offsets = np.concatenate([[0], self.lengths.cumsum()])
        frames = int(self.offsets[-1])
        shape = (frames, index["width"])
        if frames:
            self.rows = np.asarray(np.memmap(path, index["dtype"], "r", shape=shape))
        else:  # an empty file cannot be mapped
            self.rows = np.zeros(shape, index["dtype"])

    @staticmethod
    def write(path: Path, utterances: Iterable[np.ndarray]) -> None:
        lengths = []
        frames = np.zeros((0, 0), np.float32)
        with path.open("wb") as file:
            for frames in utterances:
                file.write(frames.tobytes())
                lengths.append(len(frames))
        index = {"dtype": frames.dtype.str, "width": frames.shape[1], "lengths": lengths}
        path.with_suffix(".json").write_text(json.dumps(index))

    @property
    def width(self) -> int:
        return self.rows.shape[1]

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, index: int) -> Tensor:
        return torch.from_numpy(self.rows[self.offsets[index] : self.offsets[index + 1]].copy())

    def __iter__(self) -> Iterator[Tensor]:
        return (self[index] for index in range(len(self)))


@dataclass(frozen=True)
class FeatureArchive:
    """The features, symbols or alignments of the training and development sets, and their cache key."""

    key: str
    train: Ragged
    dev: Ragged
    frame_ms: float

    def __getitem__(self, split: Split) -> Ragged:
        return self.train if split == "train" else self.dev

    def first_hours(self, hours: float | None) -> int:
        """How many training utterances it takes to fill that time; all of them for None."""
        if hours is None:
            return len(self.train)
        frames = hours * 3_600_000 / self.frame_ms
        return min(len(self.train), int(np.searchsorted(self.train.offsets, frames)))
