"""From an utterance to the bodies of its frames, at a rate that fits if the model has a choice."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache

import numpy as np

from dsr.errors import DsrError
from dsr.messages.framing import Framing
from dsr.messages.pauses import coded_pauses, quiet_frames, speech_span
from dsr.recognizer.base import Client
from dsr.recognizer.defaults import unpack
from dsr.wire.stream import Packet, Stream


def speech_symbols(client: Client, samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """An utterance's symbols (frame, field), without the pauses at its ends."""
    frame_ms = client.contract.frame_ms
    symbols = unpack(client.payload, client.fields, client.encode(samples, sample_rate).packets)
    pauses = coded_pauses(client.payload, client.classes, symbols)
    if pauses is None:
        pauses = quiet_frames(samples, sample_rate, frame_ms, len(symbols))
    return symbols[speech_span(pauses, frame_ms)]


def stream_symbols(client: Client, stream: Stream) -> np.ndarray:
    """The same for speech that is encoded already. Pauses that only the audio would show are kept."""
    symbols = unpack(client.payload, client.fields, stream.packets)
    pauses = coded_pauses(client.payload, client.classes, symbols)
    return symbols if pauses is None else symbols[speech_span(pauses, client.contract.frame_ms)]


def fitted_packets(
    client: Client, samples: np.ndarray, sample_rate: int, framing: Framing, frames: int
) -> list[Packet]:
    """At most `frames` bodies, at the highest of the model's rates that a bisection finds to fit."""
    rates: Sequence[float | None] = sorted(client.bit_rates, reverse=True) or (None,)

    @cache
    def packets_at(level: int) -> list[Packet]:
        chosen = client.with_bit_rate(rates[level])
        return framing.packets(chosen.payload, speech_symbols(chosen, samples, sample_rate))

    level = bisect_left(range(len(rates) - 1), True, key=lambda level: len(packets_at(level)) <= frames)
    return require_fit(packets_at(level), frames)


def require_fit(packets: list[Packet], frames: int | None) -> list[Packet]:
    if frames and len(packets) > frames:
        raise DsrError(f"--frames {frames}: this speech needs at least {len(packets)}; allow that many, or say less")
    return packets
