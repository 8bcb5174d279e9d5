"""How a packet's symbols become bytes. A model stores its layout, so that neither side needs torch to apply it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from dsr.errors import DsrError
from dsr.storage import Tree
from dsr.wire import bits, frame_pairs
from dsr.wire.entropy_payload import EntropyPayload


class Payload(Protocol):
    @property
    def packet_frames(self) -> int | None:
        """The frames in each packet of a file; None puts all in one."""

    def pack(self, symbols: np.ndarray) -> bytes:
        """From integers (frame, field)."""

    def unpack(self, payload: bytes, frames: int) -> np.ndarray: ...


@dataclass(frozen=True)
class FixedPayload:
    """Each field has `widths` bits, and a value below its entry in `limits`."""

    widths: Sequence[int]
    limits: Sequence[int]
    ranked: bool = False
    """Whether the fields are pairs of a class and its level, the best first."""
    packet_frames = None

    def pack(self, symbols: np.ndarray) -> bytes:
        return bits.pack(symbols, self.widths)

    def unpack(self, payload: bytes, frames: int) -> np.ndarray:
        symbols = bits.unpack(payload, frames, self.widths)
        if (symbols >= self.limits).any():
            raise DsrError("a packet names a class or level that the codec does not have; resend it")
        return symbols


@dataclass(frozen=True)
class FramePairPayload:
    packet_frames = None

    def pack(self, symbols: np.ndarray) -> bytes:
        return frame_pairs.pack(symbols)

    def unpack(self, payload: bytes, frames: int) -> np.ndarray:
        return frame_pairs.unpack(payload, frames)


_LAYOUTS = {"fixed": FixedPayload, "frame_pairs": FramePairPayload, "ranked": EntropyPayload}


def payload_to_tree(payload: Any) -> Tree:
    layout = next(name for name, kind in _LAYOUTS.items() if isinstance(payload, kind))
    return {"layout": layout} | {field.name: getattr(payload, field.name) for field in fields(payload)}


def payload_from_tree(tree: Tree) -> Payload:
    if tree["layout"] not in _LAYOUTS:
        raise DsrError(f"the model's packets have the unknown layout {tree['layout']!r}; upgrade dsr")
    return _LAYOUTS[tree["layout"]](**{name: value for name, value in tree.items() if name != "layout"})
