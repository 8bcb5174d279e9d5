"""The payload of fixed-width fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO

import numpy as np

from dsr.errors import DsrError
from dsr.wire import bits
from dsr.wire.base import DatagramFormat, Unpack


@dataclass(frozen=True)
class FixedPayload:
    """Each field has `widths` bits, and a value below its entry in `limits`."""

    widths: Sequence[int]
    limits: Sequence[int]
    ranked: bool = False
    """Whether the fields are pairs of a class and its level, the top-1 class first."""
    packet_frames = None

    def pack(self, symbols: np.ndarray) -> bytes:
        return bits.pack(symbols, self.widths)

    def unpack(self, payload: bytes, frames: int) -> np.ndarray:
        symbols = bits.unpack(payload, frames, self.widths)
        if (symbols >= self._limits).any():
            raise DsrError("a packet names a class or level that the codec does not have; resend it")
        return symbols

    def compile_unpack(self) -> Unpack:
        from dsr.wire import kernels

        widths = np.array(self.widths, np.int64)
        limits = np.array(self.limits, np.int64)

        def unpack(payload: bytes, frames: int) -> np.ndarray:
            if len(payload) == bits.packed_size(frames, self.widths):
                symbols = np.empty((frames, len(widths)), np.int64)
                if kernels.read_fixed(payload, widths, limits, symbols):
                    return symbols
            return self.unpack(payload, frames)  # for its error

        unpack(b"", 0)
        return unpack

    @property
    def datagram_format(self) -> DatagramFormat:
        """A copy of ranked posteriors keeps the top-1 class and its level. Any other copy is whole."""
        if self.ranked:
            return _FixedDatagrams(self, FixedPayload(self.widths[:2], self.limits[:2]))
        return _FixedDatagrams(self, self)

    @cached_property
    def _limits(self) -> np.ndarray:
        return np.asarray(self.limits)


class _FixedDatagrams(DatagramFormat):
    """Packets end to end, each starting on a new byte. A copy has the first fields of the primary's layout."""

    def __init__(self, primary: FixedPayload, copy: FixedPayload) -> None:
        self._primary = primary
        self._copy = copy

    def pack(self, primary: np.ndarray, copies: Sequence[np.ndarray]) -> bytes:
        kept_fields = len(self._copy.widths)
        packed_copies = [self._copy.pack(symbols[:, :kept_fields]) for symbols in copies]
        return self._primary.pack(primary) + b"".join(packed_copies)

    def unpack(self, data: bytes, primary_frames: int, copy_frames: Sequence[int]) -> list[np.ndarray]:
        source = BytesIO(data)
        packets = []
        if primary_frames:
            packets.append(_read(self._primary, source, primary_frames))
        repeats = len(self._primary.widths) // len(self._copy.widths)  # the top-1 class stands for every rank
        for frames in copy_frames:
            packets.append(np.tile(_read(self._copy, source, frames), repeats))
        if any(source.read()):
            raise DsrError("a packet is longer than its frames need; check the packet length")
        return packets


def _read(payload: FixedPayload, source: BytesIO, frames: int) -> np.ndarray:
    return payload.unpack(source.read(bits.packed_size(frames, payload.widths)), frames)
