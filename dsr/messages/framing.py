"""From an utterance's symbols to as few frames as fit the link."""

from bisect import bisect_right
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
    DataFrame,
    ParityFrame,
    model_tag,
    write_frame,
)
from dsr.messages.parity import PARITY_EXTRA_BYTES, parity_rows
from dsr.wire.payload import Payload
from dsr.wire.stream import Contract, Packet

_SLACK_BYTES = 4  # a range coder's output may shrink by a byte or two as symbols are added


@dataclass(frozen=True)
class Framing:
    """How a sender makes frames. The gateway needs only the cipher of all this."""

    max_bytes: int
    parity: int = 0
    """The parity frames that follow each message."""
    cipher: Cipher | None = None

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

    def packets(self, payload: Payload, symbols: np.ndarray) -> list[Packet]:
        """The data frames' bodies, from symbols (frame, field)."""
        packets = []
        while len(symbols):
            count = self._fitting(payload, symbols[:MAX_SPEECH_FRAMES])
            packets.append(Packet(count, payload.pack(symbols[:count])))
            symbols = symbols[count:]
        return packets

    def messages(self, contract: Contract, packets: list[Packet], number: int) -> list[list[bytes]]:
        """Each message's frames. Speech that overflows one message goes on in the next, with the next number."""
        parts = [packets[start : start + MAX_DATA_FRAMES] for start in range(0, len(packets), MAX_DATA_FRAMES)]
        tag = model_tag(contract)
        return [self._message(tag, part, (number + step) % MESSAGE_NUMBERS) for step, part in enumerate(parts)]

    def _message(self, tag: int, packets: list[Packet], number: int) -> list[bytes]:
        frames = [
            write_frame(DataFrame(number, index, index == len(packets) - 1, packet.frames, packet.payload), tag)
            for index, packet in enumerate(packets)
        ]
        for row, body in enumerate(parity_rows(frames, self.parity)):
            frames.append(write_frame(ParityFrame(number, len(packets), row, body), tag))
        return [self.cipher.encrypt(frame) for frame in frames] if self.cipher else frames

    def _fitting(self, payload: Payload, symbols: np.ndarray) -> int:
        """The speech frames before the first that does not fit, as a sender that adds them one by one finds them."""

        def size(count: int) -> int:
            return len(payload.pack(symbols[:count]))

        count = bisect_right(range(1, len(symbols) + 1), self.room - _SLACK_BYTES, key=size)
        while count < len(symbols) and size(count + 1) <= self.room:
            count += 1
        if not count:
            least = self.max_bytes - self.room + size(1)
            raise DsrError(f"--max-bytes {self.max_bytes}: too few for this model's speech; give at least {least}")
        return count
