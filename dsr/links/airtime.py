"""How long a LoRa packet is on the air, by the formula in Semtech's SX1276 data sheet."""

import re
from dataclasses import dataclass

from dsr.errors import DsrError
from dsr.integers import ceil_div

MAX_PACKET_BYTES = 255
MESHTASTIC_OVERHEAD_BYTES = 24  # a 16-byte header, and the protobuf around a long payload on a private port
_SLOW_SYMBOL_SECONDS = 0.016  # longer symbols need the low data rate optimisation, and carry two bits less


@dataclass(frozen=True)
class LoraSetting:
    """A radio's modulation, with an explicit header and a CRC."""

    spreading_factor: int
    bandwidth_khz: float
    coding_rate: int = 5
    """5 to 8, for 4/5 to 4/8."""
    preamble_symbols: int = 8
    overhead_bytes: int = 0
    """What a preset's network adds to each frame."""

    @classmethod
    def parse(cls, text: str) -> "LoraSetting":
        """Read a name in `PRESETS`, or `SF,KHZ[,CR[,PREAMBLE]]`."""
        for name, preset in PRESETS.items():
            if re.sub("[-_ ]", "", text.lower()) == name.replace("-", ""):
                return preset
        match = re.fullmatch(
            r"(?:sf)?([7-9]|1[0-2]),([1-9]\d{0,3}(?:\.\d+)?)(?:,([5-8])(?:,(\d{1,5}))?)?", text.lower()
        )
        if not match:
            raise DsrError(
                f"--lora {text}: write SF,KHZ[,CR[,PREAMBLE]] with SF 7 to 12 and CR 5 to 8, such as 9,125,5; "
                f"or one of {', '.join(PRESETS)}"
            )
        return cls(int(match[1]), float(match[2]), int(match[3] or 5), int(match[4] or 8))

    @property
    def symbol_seconds(self) -> float:
        return 2**self.spreading_factor / (1000 * self.bandwidth_khz)

    def seconds(self, packet_bytes: int) -> float:
        """Return the time on air of a packet, with all its headers.

        >>> round(LoraSetting(7, 125).seconds(64), 4)
        0.118
        """
        symbol_seconds = self.symbol_seconds
        symbol_bits = self.spreading_factor - 2 if symbol_seconds > _SLOW_SYMBOL_SECONDS else self.spreading_factor
        blocks = ceil_div(8 * packet_bytes - 4 * self.spreading_factor + 44, 4 * symbol_bits)
        return (self.preamble_symbols + 4.25 + 8 + max(0, blocks) * self.coding_rate) * symbol_seconds


def _meshtastic(spreading_factor: int, bandwidth_khz: float, coding_rate: int) -> LoraSetting:
    return LoraSetting(spreading_factor, bandwidth_khz, coding_rate, 16, MESHTASTIC_OVERHEAD_BYTES)


PRESETS = {
    "short-turbo": _meshtastic(7, 500, 5),
    "short-fast": _meshtastic(7, 250, 5),
    "short-slow": _meshtastic(8, 250, 5),
    "medium-turbo": _meshtastic(9, 500, 5),
    "medium-fast": _meshtastic(9, 250, 5),
    "medium-slow": _meshtastic(10, 250, 5),
    "long-turbo": _meshtastic(11, 500, 8),
    "long-fast": _meshtastic(11, 250, 5),
    "long-moderate": _meshtastic(11, 125, 8),
    "long-slow": _meshtastic(12, 125, 8),
    "lite-fast": _meshtastic(9, 125, 5),
    "lite-slow": _meshtastic(10, 125, 5),
    "narrow-fast": _meshtastic(7, 62.5, 6),
    "narrow-slow": _meshtastic(8, 62.5, 6),
    "tiny-fast": _meshtastic(7, 15.6, 5),
    "tiny-slow": _meshtastic(8, 15.6, 6),
}
"""Meshtastic's modem presets, below 1 GHz."""
