"""Simulated links: bursts of lost packets, a recorded trace of losses, and bit errors."""

from binascii import crc_hqx
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from dsr.errors import DsrError

CONDITIONS = {"c1": (0.006, 0.147), "c2": (0.09, 0.33), "c3": (0.286, 0.5), "c4": (0.385, 0.6)}
"""The mean and conditional loss of Ion and Haeb-Umbach."""
PACKET_FRAMES = 2  # under those conditions
CRC_BYTES = 2


@dataclass(frozen=True)
class Link:
    """A two-state Markov chain, in which `conditional_loss` is the chance that a loss is followed by another."""

    mean_loss: float = 0.0
    conditional_loss: float = 0.0
    trace: tuple[bool, ...] = ()
    """Whether each packet is lost. It takes the chain's place, and repeats."""
    bit_error_rate: float = 0.0

    def __post_init__(self) -> None:
        for name in ("mean_loss", "conditional_loss", "bit_error_rate"):
            if not 0 <= getattr(self, name) < 1:
                raise DsrError(f"link.{name}={getattr(self, name)}: give a probability of at least 0 and below 1")
        if self._after_success > 1:
            lowest = 2 - 1 / self.mean_loss
            raise DsrError(f"link.conditional_loss={self.conditional_loss}: this mean loss needs {lowest:.3g} or more")

    @property
    def _after_success(self) -> float:
        return self.mean_loss * (1 - self.conditional_loss) / (1 - self.mean_loss)

    def losses(self, rng: np.random.Generator) -> Iterator[bool]:
        """Whether each packet is lost, without end."""
        yield from cycle(self.trace)
        chance = self.mean_loss
        while True:
            yield (lost := rng.random() < chance)
            chance = self.conditional_loss if lost else self._after_success


class ChannelSimulator:
    """A link in use. A payload that has no CRC of its own is given one if the link makes bit errors."""

    def __init__(self, link: Link, seed: int, has_crc: bool) -> None:
        self._losses, self._rng = link.losses(np.random.default_rng([seed, 0])), np.random.default_rng([seed, 1])
        self._error_rate = link.bit_error_rate
        self.added_bytes = CRC_BYTES if link.bit_error_rate and not has_crc else 0

    def carry(self, payload: bytes) -> bytes | None:
        if next(self._losses):
            return None
        if not self._error_rate:
            return payload
        sent = np.frombuffer(payload + crc_hqx(payload, 0xFFFF).to_bytes(2, "big")[: self.added_bytes], np.uint8)
        received = (sent ^ np.packbits(self._rng.random(8 * len(sent)) < self._error_rate)).tobytes()
        return None if self.added_bytes and crc_hqx(received, 0xFFFF) else received[: len(payload)]
