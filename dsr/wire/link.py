"""Simulated links: bursts of lost packets from a Gilbert model or a recorded trace, and bit errors."""

from binascii import crc_hqx
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from dsr.errors import DsrError

CONDITIONS = {"c1": (0.006, 0.147), "c2": (0.09, 0.33), "c3": (0.286, 0.5), "c4": (0.385, 0.6)}
"""The mean and conditional loss probabilities of Ion and Haeb-Umbach."""
PACKET_FRAMES = 2  # under those conditions
CRC_BYTES = 2
_CRC_START = 0xFFFF


@dataclass(frozen=True)
class Link:
    """A Gilbert model of packet loss: a Markov chain whose two states are "received" and "lost"."""

    mean_loss: float = 0.0
    conditional_loss: float = 0.0
    """The probability that a loss is followed by another."""
    trace: tuple[bool, ...] = ()
    """Whether each packet is lost. It takes the Gilbert model's place, and repeats."""
    bit_error_rate: float = 0.0

    def __post_init__(self) -> None:
        for name in ("mean_loss", "conditional_loss", "bit_error_rate"):
            probability = getattr(self, name)
            if not 0 <= probability < 1:
                raise DsrError(f"link.{name}={probability}: give a probability of at least 0 and below 1")
        if self._loss_after_received > 1:
            lowest = 2 - 1 / self.mean_loss
            raise DsrError(f"link.conditional_loss={self.conditional_loss}: this mean loss needs {lowest:.3g} or more")

    @property
    def _loss_after_received(self) -> float:
        return self.mean_loss * (1 - self.conditional_loss) / (1 - self.mean_loss)

    def losses(self, rng: np.random.Generator) -> Iterator[bool]:
        """Whether each packet is lost, without end."""
        if self.trace:
            return cycle(self.trace)
        return self._gilbert_losses(rng)

    def _gilbert_losses(self, rng: np.random.Generator) -> Iterator[bool]:
        probability = self.mean_loss
        while True:
            lost = rng.random() < probability
            yield lost
            probability = self.conditional_loss if lost else self._loss_after_received


class ChannelSimulator:
    """A link in use. A payload that has no CRC of its own is given one if the link makes bit errors."""

    def __init__(self, link: Link, seed: int, has_crc: bool) -> None:
        self._losses = link.losses(np.random.default_rng([seed, 0]))
        self._bit_error_rng = np.random.default_rng([seed, 1])
        self._bit_error_rate = link.bit_error_rate
        self.added_bytes = CRC_BYTES if link.bit_error_rate and not has_crc else 0

    def carry(self, payload: bytes) -> bytes | None:
        """What arrives, or None if the packet is lost or fails the added CRC."""
        if next(self._losses):
            return None
        if not self._bit_error_rate:
            return payload
        if not self.added_bytes:
            return self._with_bit_errors(payload)
        crc = crc_hqx(payload, _CRC_START).to_bytes(CRC_BYTES, "big")
        received = self._with_bit_errors(payload + crc)
        if crc_hqx(received, _CRC_START):
            return None
        return received[:-CRC_BYTES]

    def _with_bit_errors(self, data: bytes) -> bytes:
        flipped = self._bit_error_rng.random(8 * len(data)) < self._bit_error_rate
        return (np.frombuffer(data, np.uint8) ^ np.packbits(flipped)).tobytes()
