"""Whisper's weights in CTranslate2's `model.bin`, read and written with numpy alone."""

import mmap
import struct
from collections.abc import Iterable, Mapping
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

import ml_dtypes
import numpy as np

from dsr.storage.int8_weights import in_8_bits

FILE = "model.bin"

_VERSION = 6
_OLDEST_VERSION = 5
_SPEC = "WhisperSpec"
_SPEC_REVISION = 3
_TYPES = [np.dtype(kind) for kind in (np.float32, np.int8, np.int16, np.int32, np.float16, ml_dtypes.bfloat16)]


class Weights:
    """The arrays of a `model.bin` of any precision, mapped into memory. A damaged file raises `ValueError`."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            try:
                self._arrays = _read(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
            except (struct.error, IndexError, KeyError) as error:
                raise ValueError(f"{path.name} is cut short or damaged") from error
        self.width, self.bands, _ = self._arrays["encoder/conv1/weight"].shape
        self.heads = int(self._arrays["encoder/num_heads"])
        self.vocabulary_size = len(self._arrays["decoder/embeddings/weight"])

    def layers(self, half: str) -> list[str]:
        """The names of the layers of the "encoder" or the "decoder"."""
        count = sum(name.startswith(half) and name.endswith("ffn/linear_0/weight") for name in self._arrays)
        return [f"{half}/layer_{number}" for number in range(count)]

    def floats(self, name: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """An array, or some of its rows, in 32 bits."""
        array = self._arrays[name][rows].astype(np.float32)
        if f"{name}_scale" not in self._arrays:
            return array
        scales = np.broadcast_to(self._arrays[f"{name}_scale"], len(self._arrays[name]))[rows]
        return array / scales.reshape(scales.shape + (1,) * (array.ndim - scales.ndim)).astype(np.float32)

    def bytes_and_steps(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A matrix (output, input) in 8 bits, and the step of each output."""
        if self._arrays[name].dtype == np.int8:
            return self._arrays[name], 1 / self._arrays[f"{name}_scale"].astype(np.float32)
        matrix, steps = in_8_bits(self.floats(name), axis=1)
        return matrix, steps[:, 0]

    def fingerprint(self) -> str:
        """A quick hash that tells fine-tuned models apart: of each vector, and the first row of each matrix."""
        digest = sha256()
        for _, array in sorted(self._arrays.items()):
            digest.update((array[0] if array.ndim > 1 else array).tobytes())
        return digest.hexdigest()


def write_weights(path: Path, arrays: Iterable[tuple[str, np.ndarray]], aliases: Mapping[str, str]) -> None:
    """Write a `model.bin`, one array at a time. `aliases` gives second names to arrays."""
    with path.open("wb") as file:
        file.write(struct.pack("<I", _VERSION))
        _write_name(file, _SPEC)
        file.write(struct.pack("<I", _SPEC_REVISION))
        count_offset = file.tell()
        file.write(bytes(4))
        count = 0
        for name, array in arrays:
            _write_name(file, name)
            layout = f"<B{array.ndim}IBI"
            file.write(struct.pack(layout, array.ndim, *array.shape, _TYPES.index(array.dtype), array.nbytes))
            file.write(array.tobytes())
            count += 1
        file.write(struct.pack("<I", len(aliases)))
        for alias, name in aliases.items():
            _write_name(file, alias)
            _write_name(file, name)
        file.seek(count_offset)
        file.write(struct.pack("<I", count))


def _write_name(file: BinaryIO, name: str) -> None:
    file.write(struct.pack("<H", len(name) + 1) + name.encode() + b"\0")


def _read(data: mmap.mmap) -> dict[str, np.ndarray]:
    def number(code: str) -> int:
        return struct.unpack(f"<{code}", data.read(struct.calcsize(code)))[0]

    def name() -> str:
        return data.read(number("H"))[:-1].decode(errors="replace")

    if not _OLDEST_VERSION <= number("I") <= _VERSION or name() != _SPEC:
        raise ValueError(f"{FILE} is no Whisper in CTranslate2's format {_OLDEST_VERSION} or {_VERSION}")
    number("I")  # the revision
    arrays = {}
    for _ in range(number("I")):
        key = name()
        shape = [number("I") for _ in range(number("B"))]
        dtype = _TYPES[number("B")]
        size = number("I")
        if data.tell() + size > len(data):
            raise ValueError(f"{FILE} is cut short")
        arrays[key] = np.frombuffer(data, dtype, size // dtype.itemsize, data.tell()).reshape(shape)
        data.seek(size, 1)
    for _ in range(number("I")):
        alias, key = name(), name()
        arrays[alias] = arrays[key]
        if f"{key}_scale" in arrays:
            arrays[f"{alias}_scale"] = arrays[f"{key}_scale"]
    return arrays
