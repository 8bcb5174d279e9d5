"""From an utterance to the bodies of its frames, at a rate that fits if the model has a choice."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache

import numpy as np

from dsr.errors import DsrError
from dsr.messages.framing import Framing
from dsr.messages.pauses import Speech, coded_pauses, quiet_frames, speech_span
from dsr.recognizer.base import Client
from dsr.recognizer.defaults import unpack
from dsr.wire.stream import Packet, Stream

Parts = list[list[Packet]]
"""The bodies of each message that some speech makes."""


def speech_in(client: Client, stream: Stream, samples: np.ndarray | None = None, sample_rate: int = 0) -> Speech:
    """Return a stream's speech without the pauses at its ends. Some codecs' pauses show only in the `samples`."""
    frame_ms = client.contract.frame_ms
    symbols = unpack(client.payload, client.fields, stream.packets)
    pauses = coded_pauses(client.payload, client.classes, symbols)
    if pauses is None and samples is not None:
        pauses = quiet_frames(samples, sample_rate, frame_ms, len(symbols))
    if pauses is None:
        return Speech(symbols, np.zeros(len(symbols), bool))
    return Speech(symbols, pauses).within(speech_span(pauses, frame_ms))


def speech_symbols(client: Client, samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """Encode an utterance as the symbols (frame, field) that would be sent."""
    return speech_in(client, client.encode(samples, sample_rate), samples, sample_rate).symbols


def stream_parts(client: Client, stream: Stream, framing: Framing) -> Parts:
    """Cut speech that is encoded already into the bodies of messages."""
    return framing.parts(client.payload, speech_in(client, stream), client.contract.frame_ms)


def audio_parts(
    client: Client, samples: np.ndarray, sample_rate: int, framing: Framing, max_bit_rate: int | None = None
) -> Parts:
    """Encode an utterance, and cut it into the bodies of messages."""
    speech = speech_in(client, client.encode(samples, sample_rate, max_bit_rate), samples, sample_rate)
    return framing.parts(client.payload, speech, client.contract.frame_ms)


def fitted_parts(client: Client, samples: np.ndarray, sample_rate: int, framing: Framing, frames: int) -> Parts:
    """Encode an utterance in at most `frames` bodies, at the highest rate that a bisection finds to fit."""
    rates: Sequence[float | None] = sorted(client.bit_rates, reverse=True) or (None,)

    @cache
    def parts_at(level: int) -> Parts:
        return audio_parts(client.with_bit_rate(rates[level]), samples, sample_rate, framing)

    level = bisect_left(range(len(rates) - 1), True, key=lambda level: sum(map(len, parts_at(level))) <= frames)
    return require_fit(parts_at(level), frames)


def require_fit(parts: Parts, frames: int | None) -> Parts:
    needed = sum(map(len, parts))
    if frames and needed > frames:
        raise DsrError(f"--frames {frames}: this speech needs at least {needed}; allow that many, or say less")
    return parts
