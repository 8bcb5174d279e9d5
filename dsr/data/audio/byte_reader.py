"""Bytes that are read once and in order, so that a file and a pipe are treated alike."""

import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

from dsr.errors import DsrError

BLOCK_BYTES = 1 << 16


class ByteReader:
    """A stream with look-ahead, over blocks of bytes."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks = iter(blocks)
        self._buffer = bytearray()

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end. They stay in the stream."""
        while len(self._buffer) < size:
            block = next(self._blocks, None)
            if block is None:
                break
            self._buffer += block
        return bytes(self._buffer[:size])

    def take(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        data = self.peek(size)
        del self._buffer[:size]
        return data

    def read(self, size: int) -> bytes:
        """Up to `size` bytes. It waits for the first alone, so that live audio is not held up."""
        self.peek(1)
        return self.take(min(size, len(self._buffer)))

    def blocks(self, size: float = float("inf")) -> Iterator[bytes]:
        """The next `size` bytes, as they arrive."""
        while size > 0:
            block = self.read(int(min(size, BLOCK_BYTES)))
            if not block:
                return
            size -= len(block)
            yield block

    def skip(self, size: int) -> None:
        for _ in self.blocks(size):
            pass


def blocks_of(file: IO[bytes], name: str) -> Iterator[bytes]:
    """The rest of a file object."""
    read = getattr(file, "read1", file.read)
    while True:
        try:
            block = read(BLOCK_BYTES)
        except UnicodeDecodeError:
            block = ""
        except (OSError, ValueError) as error:
            raise DsrError(f"{name}: cannot be read ({error}); check that it is open for reading") from None
        if isinstance(block, str):
            raise DsrError(f"{name}: it is open as text; open it with the mode 'rb'")
        if not block:
            return
        yield block


@contextmanager
def spooled(blocks: Iterable[bytes]) -> Iterator[IO[bytes]]:
    """A temporary file of the blocks, for a decoder that must seek."""
    with tempfile.TemporaryFile() as file:
        file.writelines(blocks)
        file.seek(0)
        yield file


class Pipe:
    """A pipe that a thread fills. libsndfile reads a descriptor without seeking only if it is a pipe."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self.descriptor, write_end = os.pipe()
        self._error: Exception | None = None
        threading.Thread(target=self._fill, args=(blocks, write_end), daemon=True).start()

    def drain(self) -> None:
        """Wait for the last block."""
        while os.read(self.descriptor, BLOCK_BYTES):
            pass
        if self._error:
            raise self._error

    def close(self) -> None:
        os.close(self.descriptor)

    def _fill(self, blocks: Iterable[bytes], write_end: int) -> None:
        try:
            for block in blocks:
                while block:
                    block = block[os.write(write_end, block) :]
        except Exception as error:  # `drain` raises it in the reader's thread
            self._error = error
        finally:
            os.close(write_end)
