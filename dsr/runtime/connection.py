"""A live stream from audio to a server's words. It needs no torch."""

import os
from pathlib import Path

from dsr.console import log
from dsr.data.audio import Audio
from dsr.data.text import read_text
from dsr.errors import DsrError
from dsr.recognizer.base import Client, GrammarSource
from dsr.runtime.client.rtp_sender import Rtp, RtpSender
from dsr.runtime.client.session import ClientSession, OnResult
from dsr.runtime.client.websocket import Endpoint
from dsr.runtime.protocol import RECONNECT_SECONDS, VERSION, Done, End, RtpRequest, Start
from dsr.scoring.transcript import Transcript
from dsr.wire.redundancy import Layout
from dsr.wire.rtp import OVERHEAD_BYTES
from dsr.wire.stream import Packet

__all__ = ["Connection", "OnResult", "Rtp"]

_MAX_GRAMMAR_BYTES = 1 << 24  # far more than a server takes by default


class Connection:
    """One stream of audio to a server. It never sends faster than the server allows, and resumes after a cut.

    Args:
        client: Encodes the audio.
        url: Such as `ws://127.0.0.1:8765`.
        on_result: Is given each `Transcript` and whether it is final, on another thread. Final results are then not
            kept for `finish`, so that the stream may be of any length.
        sample_rate: Of the audio; by default the client's.
        packet_frames: The frames in a packet; by default the client's.
        rtp: Sends the packets over UDP.
        token: The server's token.
        ca_file: The certificates to trust for `wss://`.
        grammar: For this stream alone: a grammar's text, a list of phrases, or the `Path` of a file on this machine.
        threshold: For this stream alone: results of less confidence are rejected.
        reconnect_seconds: How long to try after a cut; 0 does not.
    """

    def __init__(
        self,
        client: Client,
        url: str,
        *,
        on_result: OnResult | None = None,
        sample_rate: int | None = None,
        packet_frames: int | None = None,
        rtp: Rtp | None = None,
        token: str | None = None,
        ca_file: str | Path | None = None,
        grammar: GrammarSource | None = None,
        threshold: float | None = None,
        reconnect_seconds: float = RECONNECT_SECONDS,
    ) -> None:
        if threshold is not None and not 0 <= threshold <= 1:
            raise DsrError(f"threshold={threshold}: give a number from 0 to 1")
        if not reconnect_seconds >= 0:
            raise DsrError(f"reconnect_seconds={reconnect_seconds}: give a positive number, or 0 not to reconnect")
        self.frames = 0
        self.payload_bytes = 0
        self.lost_frames = 0
        self._contract = client.contract
        self._encoder = client.stream(packet_frames, sample_rate)
        self._finals: list[Transcript] = []
        self._rtp_sender: RtpSender | None = None
        self._rtp_bytes = 0

        start = Start(VERSION, self._contract.classes, self._contract.codec, self._contract.frame_ms)
        start.partials = on_result is not None
        start.grammar = _as_sent(grammar)
        start.threshold = None if threshold is None else float(threshold)
        if rtp:
            layout = Layout(client.payload, client.fields, self._encoder.packet_frames, tuple(rtp.copies))
            start.rtp = RtpRequest(layout.packet_frames, layout.copies)
        endpoint = Endpoint(url, token, ca_file)
        if endpoint.exposes_token:
            log.warning("%s: the token travels in the clear; use wss://", endpoint.name)
        self._session = ClientSession(endpoint, start, on_result or self._keep_final, reconnect_seconds)
        ready = self._session.ready
        for warning in (ready.grammar and ready.grammar.warnings) or ():
            log.warning("%s", warning)
        if rtp and ready.rtp:
            peer = self._session.socket.peer
            self._rtp_sender = RtpSender(client, layout, rtp, peer, ready.rtp, ready.limits.max_speed)

    @property
    def seconds(self) -> float:
        return self.frames * self._contract.frame_ms / 1000

    @property
    def wire_bytes(self) -> int:
        """The packets with their headers, and with those that were sent again."""
        return self._rtp_bytes + self._session.wire_bytes

    @property
    def reconnections(self) -> int:
        return self._session.reconnections

    @property
    def made_pronunciations(self) -> dict[str, str]:
        """The phones that the server guessed for words of `grammar` that its dictionary lacks."""
        report = self._session.ready.grammar
        return report.made_pronunciations if report else {}

    def send(self, samples: Audio) -> None:
        """Encode the next samples and queue their packets. Raises `DsrError` if the stream has failed."""
        self._send_packets(self._encoder.push(samples))

    def finish(self) -> Transcript:
        """End the stream, and wait for its last words for as long as the server shows signs of life.

        Returns:
            All final results joined, or an empty transcript if `on_result` was given them.
        """
        self._send_packets(self._encoder.finish())
        if self._rtp_sender:
            for size in self._rtp_sender.finish():
                self._count_datagram(size)
        self._session.buffer.put_end(End(self.frames))
        self._session.wait()
        self.close()
        self._raise_failure()
        if isinstance(self._session.outcome, Done):
            self.lost_frames = self._session.outcome.lost_frames
        return Transcript.from_segments(self._finals)

    def close(self) -> None:
        """Drop the stream, without waiting for its words."""
        self._session.close()
        if self._rtp_sender:
            self._rtp_sender.close()

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send_packets(self, packets: list[Packet]) -> None:
        for packet in packets:
            self._raise_failure()
            self.frames += packet.frames
            if self._rtp_sender:
                self._count_datagram(self._rtp_sender.send(packet))
            else:
                self.payload_bytes += len(packet.payload)
                self._session.buffer.put(packet)

    def _count_datagram(self, payload_bytes: int) -> None:
        self.payload_bytes += payload_bytes
        self._rtp_bytes += payload_bytes + OVERHEAD_BYTES

    def _raise_failure(self) -> None:
        if isinstance(self._session.outcome, Exception):
            raise self._session.outcome

    def _keep_final(self, transcript: Transcript, is_final: bool) -> None:
        if is_final:
            self._finals.append(transcript)


def _as_sent(grammar: GrammarSource | None) -> str | list[str] | None:
    if isinstance(grammar, os.PathLike):
        return read_text(Path(grammar), max_bytes=_MAX_GRAMMAR_BYTES)
    if grammar is None or isinstance(grammar, str):
        return grammar
    phrases = list(grammar)
    if not all(isinstance(phrase, str) for phrase in phrases):
        raise DsrError("grammar: give a text, a list of phrases, or the Path of a file")
    return phrases
