"""Puts messages on a link, says what they cost, keeps to a duty cycle, and repeats what a receipt lacks."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.base import FrameLink, explained
from dsr.messages.cipher import CIPHER_BYTES
from dsr.messages.frame import HEADER_BYTES, Receipt, model_tag, read_frame
from dsr.messages.framing import MOST_FRAMES_AT_A_PAUSE, Framing
from dsr.messages.sender import Parts
from dsr.messages.sender_state import SenderState
from dsr.wire.stream import Contract

MAX_SILENCES = 10
"""A sender gives up after so many tries in a row without an answer."""
_ANSWER_SECONDS = 2.0
_SLOW_BYTES_A_SECOND = 120  # Meshtastic's default, and packet radio at 1,200 baud
_PATIENCE = 1.4  # each silence lengthens the next wait, since the gateway may be busy with a backlog


@dataclass(frozen=True)
class DutyCycle:
    percent: float
    state: SenderState


@dataclass(frozen=True)
class Transmitter:
    """Sends over a link that is open. For receipts, the link must expect answers."""

    link: FrameLink
    contract: Contract
    framing: Framing
    duty_cycle: DutyCycle | None = None

    def send(self, parts: Parts, number: int) -> None:
        """Send each part as a message. Raises a `DsrError` if a receipt was wanted and none came."""
        messages = self.framing.messages(self.contract, parts, number)
        log.info("%s", self._cost(parts, [frame for frames in messages for frame in frames]))
        if any(len(part) > MOST_FRAMES_AT_A_PAUSE for part in parts[:-1]):
            log.warning("That makes %d messages. A cut found no long pause, so a word may be lost.", len(parts))
        elif len(parts) > 1:
            log.info("That makes %d messages, cut at pauses.", len(parts))
        with explained(self.link):
            for part, frames in zip(parts, messages, strict=True):
                self._transmit(frames)
                if self.framing.receipt:
                    self._confirm(frames, len(part))

    def _confirm(self, frames: list[bytes], data_frames: int) -> None:
        """Send missing frames again until the gateway has the whole message."""
        message_id, _ = self._read(frames[0], self.framing.sender or "")
        missing = list(range(data_frames))
        sent = frames
        silences = 0
        repeated = 0
        while True:
            answer = self._await(message_id, missing, data_frames, self._wait(sent) * _PATIENCE**silences)
            if answer == []:
                return log.info("The gateway has the whole message. Frames sent again: %d.", repeated)
            silences = 0 if answer else silences + 1
            if silences == MAX_SILENCES:
                raise DsrError(
                    f"--receipt: no answer after {silences} tries, so the message may not have arrived; "
                    "check the link, and that the gateway runs with this model and key"
                )
            missing = answer or missing
            sent = [frames[index] for index in answer or missing[-1:]]  # the gateway answers the last that it lacks
            repeated += len(sent)
            self._transmit(sent)

    def _await(self, message_id: int, missing: list[int], data_frames: int, seconds: float) -> list[int] | None:
        """Wait for a receipt that has news. Returns the frames that it lacks, or None after `seconds`."""
        deadline = time.monotonic() + seconds
        while (data := self.link.receive(deadline - time.monotonic())) is not None:
            with suppress(DsrError):  # others may use the channel too
                answered, receipt = self._read(data)
                if receipt and answered == message_id:
                    lacking = [] if receipt.held is None else sorted(set(range(data_frames)) - receipt.held)
                    if lacking != missing:
                        return lacking
            if time.monotonic() > deadline:
                break
        return None

    def _read(self, data: bytes, sender: str = "") -> tuple[int, Receipt | None]:
        """Return the ID of a frame's message, and the frame if it is a receipt."""
        cipher = self.framing.cipher
        frame, _ = read_frame(cipher.decrypt(data, sender)[0] if cipher else data, [model_tag(self.contract)])
        return frame.message_id, frame if isinstance(frame, Receipt) else None

    def _wait(self, sent: Sequence[bytes]) -> float:
        """Estimate the seconds until an answer. The radio may still hold all that was sent."""
        sizes = [*map(len, sent), HEADER_BYTES + CIPHER_BYTES]
        link = self.link
        on_air = sum(link.seconds_on_air(size) or link.packet_bytes(size) / _SLOW_BYTES_A_SECOND for size in sizes)
        return _ANSWER_SECONDS + on_air

    def _transmit(self, frames: Sequence[bytes]) -> None:
        for frame in frames:
            if self.duty_cycle:
                seconds = self.link.seconds_on_air(len(frame))
                self.duty_cycle.state.wait_for_turn(str(self.link.address), seconds, self.duty_cycle.percent / 100)
            self.link.send(frame)

    def _cost(self, parts: Parts, frames: list[bytes]) -> str:
        packets = [packet for part in parts for packet in part]
        total = sum(map(len, frames))
        shares = {
            "speech": sum(len(packet.payload) for packet in packets),
            "headers": HEADER_BYTES * len(frames),
            "encryption": CIPHER_BYTES * len(frames) if self.framing.cipher else 0,
        }
        shares["parity"] = total - sum(shares.values())
        detail = ", ".join(f"{size} {name}" for name, size in shares.items() if size)
        seconds = sum(packet.frames for packet in packets) * self.contract.frame_ms / 1000
        cost = f"{seconds:.2f} s of speech in {len(frames)} frame{'s' * (len(frames) > 1)}: {total} bytes ({detail})"
        on_air = sum(self.link.seconds_on_air(len(frame)) for frame in frames)
        return f"{cost}, {on_air:.2f} s on air" if on_air else cost
