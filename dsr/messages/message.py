"""The frames of one message that have come so far."""

from dataclasses import dataclass, field
from hashlib import blake2b

from dsr.messages.frame import MAX_PARITY_FRAMES, DataFrame, Frame, ParityFrame, write_frame
from dsr.messages.parity import parity_rows, rebuild

DIGEST_BYTES = 8


@dataclass(frozen=True)
class Arrival:
    """A frame as the link gave it."""

    sender: str
    data: bytes
    time: float
    """Seconds since 1970."""
    row: int = 0
    """In the spool."""


@dataclass
class Message:
    sender: str
    number: int
    data: dict[int, DataFrame] = field(default_factory=dict)
    """By index."""
    parity: dict[int, ParityFrame] = field(default_factory=dict)
    """By row."""
    data_frames: int | None = None
    """How many were sent, once the last one or a parity frame has said so."""
    rebuilt: int = 0
    arrivals: list[Arrival] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        return len(self.data) == self.data_frames

    @property
    def id(self) -> str:
        """The same whenever the same frames come from the same sender."""
        digests = b"".join(digest(self.data[index]) for index in sorted(self.data))
        return blake2b(self.sender.encode() + digests, digest_size=DIGEST_BYTES).hexdigest()

    def holds(self, frame: Frame) -> bool:
        return frame == self._in_place_of(frame)

    def admits(self, frame: Frame) -> bool:
        """Whether a new frame can belong to this message."""
        if self._in_place_of(frame):
            return False
        total = _total_by(frame)
        if total is None:
            return self.data_frames is None or (isinstance(frame, DataFrame) and frame.index < self.data_frames - 1)
        if self.data_frames is None:
            return max(self.data, default=-1) < total - 1
        return total == self.data_frames

    def add(self, frame: Frame) -> None:
        self.data_frames = self.data_frames or _total_by(frame)
        if isinstance(frame, DataFrame):
            self.data[frame.index] = frame
        else:
            self.parity[frame.row] = frame

    def rebuildable(self, tag: int) -> list[bytes]:
        """The missing data frames, if there is enough parity. They are yet to be checked."""
        if not self.parity or not self.data_frames:
            return []
        frames = {index: write_frame(frame, tag) for index, frame in self.data.items()}
        parity = {row: frame.body for row, frame in self.parity.items()}
        return list(rebuild(frames, parity, self.data_frames).values())

    def digests(self, tag: int) -> bytes:
        """Of all frames that are known to be this message's, with the parity that may still be on its way."""
        parity = list(self.parity.values())
        if self.complete:
            frames = [write_frame(self.data[index], tag) for index in sorted(self.data)]
            rows = parity_rows(frames, MAX_PARITY_FRAMES)
            parity = [ParityFrame(self.number, len(frames), row, body) for row, body in enumerate(rows)]
        return b"".join([*map(digest, self.data.values()), *map(digest, parity)])

    def _in_place_of(self, frame: Frame) -> Frame | None:
        return self.data.get(frame.index) if isinstance(frame, DataFrame) else self.parity.get(frame.row)


def digest(frame: Frame) -> bytes:
    return blake2b(write_frame(frame, tag=0), digest_size=DIGEST_BYTES).digest()


def _total_by(frame: Frame) -> int | None:
    """The message's data frames, if this frame tells."""
    if isinstance(frame, ParityFrame):
        return frame.data_frames
    return frame.index + 1 if frame.last else None
