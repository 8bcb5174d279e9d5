"""Utterances of different lengths in one file, read from disk as they are needed."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor


class Ragged:
    """`rows` holds all frames end to end, (frame, value); utterance i is `rows[offsets[i]:offsets[i + 1]]`."""

    def __init__(self, path: Path) -> None:
        index = json.loads(path.with_suffix(".json").read_text())
        self.lengths = np.array(index["lengths"], np.int64)
        self.offsets = np.concatenate([[0], self.lengths.cumsum()])
        shape = (int(self.offsets[-1]), index["width"])
        self.rows = (
            np.asarray(np.memmap(path, index["dtype"], "r", shape=shape))
            if shape[0]
            else np.zeros(shape, index["dtype"])
        )

    @staticmethod
    def write(path: Path, utterances: Iterable[np.ndarray]) -> None:
        lengths, frames = [], np.zeros((0, 0), np.float32)
        with path.open("wb") as file:
            for frames in utterances:
                file.write(frames.tobytes())
                lengths.append(len(frames))
        index = {"dtype": frames.dtype.str, "width": frames.shape[1], "lengths": lengths}
        path.with_suffix(".json").write_text(json.dumps(index))

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, index: int) -> Tensor:
        return torch.from_numpy(self.rows[self.offsets[index] : self.offsets[index + 1]].copy())

    def __iter__(self) -> Iterator[Tensor]:
        return (self[index] for index in range(len(self)))
