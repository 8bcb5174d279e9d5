"""From an utterance's symbols to as few frames as fit the link."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsr.errors import DsrError
from dsr.messages.cipher import CIPHER_BYTES, Cipher
from dsr.messages.frame import (
    HEADER_BYTES,
    MAX_DATA_FRAMES,
    MAX_FRAME_BYTES,
    MAX_PARITY_FRAMES,
    MAX_SPEECH_FRAMES,
    MESSAGE_NUMBERS,
    PLACE_BYTES,
    DataFrame,
    ParityFrame,
    message_id,
    model_tag,
    write_frame,
)
from dsr.messages.parity import PARITY_EXTRA_BYTES, parity_rows
from dsr.messages.pauses import Speech, margin_frames
from dsr.wire.payload import Payload
from dsr.wire.stream import Contract, Packet

MOST_FRAMES_AT_A_PAUSE = 29
"""A longer message that goes on was cut at a pause of under 480 ms, or at none, so perhaps within a command."""
_CUTTING_FRAMES = 8  # a message may be cut in this many of its last frames
_PAUSE_MS_A_FRAME = 120  # the fewer frames are left, the shorter a pause will do
_SLACK_BYTES = 4  # a range coder's output may shrink by a byte or two as symbols are added


@dataclass(frozen=True)
class Framing:
    """How a sender makes frames. The gateway needs only the cipher of all this."""

    max_bytes: int
    parity: int = 0
    """The parity frames that follow each message."""
    cipher: Cipher | None = None
    sender: str | None = None
    """The only name under which the encrypted frames count."""
    receipt: bool = False
    """Whether the gateway is asked to answer."""

    def __post_init__(self) -> None:
        if not 0 <= self.parity <= MAX_PARITY_FRAMES:
            raise DsrError(f"--parity {self.parity}: choose 0 to {MAX_PARITY_FRAMES}")
        if self.room < 1 or self.max_bytes > MAX_FRAME_BYTES:
            least = self.max_bytes - self.room + 1
            raise DsrError(f"--max-bytes {self.max_bytes}: choose {least} to {MAX_FRAME_BYTES}")

    @property
    def room(self) -> int:
        """The bytes of speech that a data frame can hold."""
        room = self.max_bytes - HEADER_BYTES
        if self.parity:
            room -= PARITY_EXTRA_BYTES
        if self.cipher:
            room -= CIPHER_BYTES
        return room

    def packets(self, payload: Payload, symbols: np.ndarray, most: int | None = None) -> list[Packet]:
        """Fill the bodies of data frames with symbols (frame, field), until they end or there are `most` bodies."""
        packets: list[Packet] = []
        while len(symbols) and len(packets) != most:
            count = self._fitting(payload, symbols[:MAX_SPEECH_FRAMES])
            packets.append(Packet(count, payload.pack(symbols[:count])))
            symbols = symbols[count:]
        return packets

    def parts(self, payload: Payload, speech: Speech, frame_ms: int) -> list[list[Packet]]:
        """Cut speech into the bodies of one message or more, at pauses where it can."""
        parts = []
        while len(speech.symbols):
            packets = self.packets(payload, speech.symbols, MAX_DATA_FRAMES)
            edges = np.cumsum([0, *(packet.frames for packet in packets)]).tolist()
            end, start = _cut(edges, speech.pauses, frame_ms) or (edges[-1], edges[-1])
            whole = bisect_right(edges, end) - 1
            parts.append(packets[:whole] + self.packets(payload, speech.symbols[edges[whole] : end]))
            speech = speech.within(slice(start, None))
        return parts

    def messages(self, contract: Contract, parts: Sequence[Sequence[Packet]], number: int) -> list[list[bytes]]:
        """Make each part's frames. The first message has this `number`, and the others count on from it."""
        tag = model_tag(contract)
        messages = []
        for step, packets in enumerate(parts):
            identifier = message_id((number + step) % MESSAGE_NUMBERS, packets) | self.receipt
            last = len(packets) - 1
            cuts = {last: step + 1 < len(parts), 0: step > 0 and len(parts[step - 1]) > MOST_FRAMES_AT_A_PAUSE}
            data = [
                DataFrame(identifier, index, index == last, packet.frames, packet.payload, cuts.get(index, False))
                for index, packet in enumerate(packets)
            ]
            frames = [write_frame(frame, tag) for frame in data]
            rows = parity_rows([frame[HEADER_BYTES - PLACE_BYTES :] for frame in frames], self.parity)
            frames += [write_frame(ParityFrame(identifier, last + 1, row, body), tag) for row, body in enumerate(rows)]
            messages.append([self.cipher.encrypt(frame, self.sender) for frame in frames] if self.cipher else frames)
        return messages

    def _fitting(self, payload: Payload, symbols: np.ndarray) -> int:
        """Count the speech frames before the first that does not fit, as a sender does that adds them one by one."""

        def size(count: int) -> int:
            return len(payload.pack(symbols[:count]))

        count = bisect_right(range(1, len(symbols) + 1), self.room - _SLACK_BYTES, key=size)
        while count < len(symbols) and size(count + 1) <= self.room:
            count += 1
        if not count:
            least = self.max_bytes - self.room + size(1)
            raise DsrError(f"--max-bytes {self.max_bytes}: too few for this model's speech; give at least {least}")
        return count


def _cut(edges: list[int], pauses: np.ndarray, frame_ms: int) -> tuple[int, int] | None:
    """Find the pause at which a message that is nearly full ends. Returns its end, and the next one's start.

    These and `edges`, between which its bodies lie, count speech frames.
    """
    margin = margin_frames(frame_ms)
    changes = np.flatnonzero(np.diff(pauses))[int(pauses[0]) :] + 1
    for start, stop in zip(changes[::2].tolist(), changes[1::2].tolist(), strict=False):
        end = min(stop, start + margin)
        frames_left = MAX_DATA_FRAMES + 1 - bisect_left(edges, end)
        if 0 < frames_left <= _CUTTING_FRAMES and (stop - start) * frame_ms >= _PAUSE_MS_A_FRAME * frames_left:
            return end, max(end, stop - margin)
    return None
