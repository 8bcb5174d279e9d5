"""Puts an utterance's frames on a link, says what they cost, and keeps to a duty cycle."""

from dataclasses import dataclass

from dsr.console import log
from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.links.airtime import MAX_PACKET_BYTES, LoraSetting
from dsr.links.base import Link, explained
from dsr.messages.cipher import CIPHER_BYTES
from dsr.messages.frame import HEADER_BYTES, MAX_DATA_FRAMES
from dsr.messages.framing import Framing
from dsr.messages.sender_state import SenderState
from dsr.wire.stream import Contract, Packet


@dataclass(frozen=True)
class Transmitter:
    link: Link
    state: SenderState
    lora: LoraSetting | None = None
    duty_cycle: float | None = None
    """In percent."""

    def __post_init__(self) -> None:
        if self.duty_cycle is not None and not 0 < self.duty_cycle <= 100:
            raise DsrError(f"--duty-cycle {self.duty_cycle:g}: give a percentage above 0, such as 1 or 10")
        if self.duty_cycle and not self.lora:
            raise DsrError("--duty-cycle: it needs the time on air; add --lora")

    def max_bytes(self, wanted: int | None) -> int:
        """What was asked for or else the link's default, but no more than the radio can send."""
        size = wanted or self.link.max_bytes
        if self.link.enforces_max_bytes:
            size = min(size, self.link.max_bytes)
        return min(size, MAX_PACKET_BYTES - self._overhead_bytes) if self.lora else size

    def send(self, contract: Contract, packets: list[Packet], framing: Framing, number: int | None = None) -> None:
        """The link must be open. Without a `number`, the message takes the next one."""
        if number is None:
            number = self.state.take_numbers(ceil_div(len(packets), MAX_DATA_FRAMES))
        messages = framing.messages(contract, packets, number)
        frames = [frame for message in messages for frame in message]
        seconds = sum(packet.frames for packet in packets) * contract.frame_ms / 1000
        log.info("%.2f s of speech in %s", seconds, self._cost(packets, framing, frames))
        if len(messages) > 1:
            log.warning("That makes %d messages, and a word at each cut may be lost.", len(messages))
        for frame in frames:
            if self.duty_cycle:
                self.state.wait_for_turn(str(self.link.address), self._seconds_on_air(frame), self.duty_cycle / 100)
            with explained(self.link):
                self.link.send(frame)

    @property
    def _overhead_bytes(self) -> int:
        return max(self.link.overhead_bytes, self.lora.overhead_bytes if self.lora else 0)

    def _seconds_on_air(self, frame: bytes) -> float:
        return self.lora.seconds(len(frame) + self._overhead_bytes) if self.lora else 0.0

    def _cost(self, packets: list[Packet], framing: Framing, frames: list[bytes]) -> str:
        total = sum(map(len, frames))
        shares = {
            "speech": sum(len(packet.payload) for packet in packets),
            "headers": HEADER_BYTES * len(frames),
            "encryption": CIPHER_BYTES * len(frames) if framing.cipher else 0,
        }
        shares["parity"] = total - sum(shares.values())
        detail = ", ".join(f"{size} {name}" for name, size in shares.items() if size)
        cost = f"{len(frames)} frame{'' if len(frames) == 1 else 's'}: {total} bytes ({detail})"
        return f"{cost}, {sum(map(self._seconds_on_air, frames)):.2f} s on air" if self.lora else cost
