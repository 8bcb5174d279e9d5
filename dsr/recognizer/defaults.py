"""Base classes with what most servers and decoders share."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np

from dsr.errors import DsrError
from dsr.recognizer.base import LATTICE_BEAM, GrammarSource, OnlineDecoder, Server, StreamSource
from dsr.scoring.transcript import Transcript
from dsr.wire.base import LOST, Payload
from dsr.wire.stream import Contract, Packet, Stream

if TYPE_CHECKING:
    from dsr.data.corpus import Utterance
    from dsr.scoring.alignment import AlignedWord
    from dsr.search.lattice import Lattice

_PACKETS_AT_ONCE = 256  # these two bound the memory that a long stream needs
_LOST_FRAMES_AT_ONCE = 2_000

Self = TypeVar("Self", bound="BaseServer")


def unpack(payload: Payload, fields: int, packets: Sequence[Packet]) -> np.ndarray:
    """The packets' symbols (frame, field)."""
    parts = [payload.unpack(packet.payload, packet.frames) for packet in packets]
    if not parts:
        return np.zeros((0, fields), np.int64)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def read_stream(source: StreamSource) -> tuple[Stream, str]:
    """Open a stream, and give the name that errors should call it by."""
    if isinstance(source, Stream):
        return source, "the stream"
    if isinstance(source, str | os.PathLike):
        return Stream.load(Path(source)), str(source)
    data = source.read() if hasattr(source, "read") else source
    if not isinstance(data, bytes | bytearray):
        raise DsrError(f"{type(data).__name__} is not a stream; give what client.encode returns, or a .dsr file")
    return Stream.from_bytes(bytes(data)), "the stream"


class BaseDecoder(OnlineDecoder):
    """A subclass adds `push_symbols`, `take_finals`, `partial` and `finish`."""

    def __init__(self, payload: Payload, fields: int) -> None:
        self._payload = payload
        self._fields = fields

    def push(self, *packets: Packet) -> None:
        """Decode the next packets of the stream.

        Args:
            packets: In the order in which the client made them.
        """
        self.push_symbols(unpack(self._payload, self._fields, packets))

    def skip(self, frames: int) -> None:
        """Conceal a gap.

        Args:
            frames: How many were lost here.
        """
        for start in range(0, frames, _LOST_FRAMES_AT_ONCE):
            count = min(_LOST_FRAMES_AT_ONCE, frames - start)
            self.push_symbols(np.full((count, self._fields), LOST))


class BaseServer(Server):
    """A subclass adds `kind`, `contract`, `payload`, `fields`, `new_decoder`, `describe`, `to_tree` and `from_tree`.

    One with options names them in `option_names`, and applies them in `with_options`.
    """

    is_slow: ClassVar[bool] = False
    option_names: ClassVar[tuple[str, ...]] = ()
    older: tuple[Server, ...] = ()
    """Under a built-in model's bare name, the servers of its earlier versions."""

    @abstractmethod
    def new_decoder(self) -> OnlineDecoder: ...

    def new_whole_decoder(self, frames: int) -> OnlineDecoder:
        """Make a decoder for a file or message of so many frames, which a server may judge otherwise than a stream."""
        return self.new_decoder()

    def with_options(self: Self, options: Mapping[str, object]) -> Self:
        """`options` has some of `option_names`, with values that are not None but are still to be checked."""
        raise NotImplementedError

    @property
    def frame_ms(self) -> int:
        return self.contract.frame_ms

    @property
    def result_interval_ms(self) -> int:
        return self.frame_ms

    def for_contract(self, contract: Contract, sender: str = "the client") -> Server:
        for server in (self, *self.older):
            if server.contract == contract:
                return server
        self.contract.require(contract, sender)
        return self

    def stream(self, contract: Contract | None = None) -> OnlineDecoder:
        """Open a live stream.

        Args:
            contract: The client's, to have it checked.

        Returns:
            A receiver, which ends a segment at each pause.
        """
        server = self.for_contract(contract or self.contract)
        return self.new_decoder() if server is self else server.stream()

    def decode(self, stream: StreamSource) -> Transcript:
        """Recognise a whole recording or message.

        Args:
            stream: What `client.encode` returns; or a `.dsr` file, by its path, as bytes or open.

        Returns:
            Its words. Under a phrase list or JSGF, up to a minute is accepted or rejected as one.
        """
        stream, name = read_stream(stream)
        return self.for_contract(stream.contract, name).decode_all([stream])[0]

    def decode_all(self, streams: Sequence[Stream]) -> list[Transcript]:
        return [self.decode_online(stream) for stream in streams]

    def decode_online(self, stream: Stream) -> Transcript:
        """A whole stream, through a decoder of its own."""
        if (server := self.for_contract(stream.contract, "the stream")) is not self:
            return server.decode(stream)
        decoder = self.new_whole_decoder(stream.frames)
        for start in range(0, len(stream.packets), _PACKETS_AT_ONCE):
            decoder.push(*stream.packets[start : start + _PACKETS_AT_ONCE])
        return decoder.finish()

    def decode_symbols(self, symbols: np.ndarray) -> Transcript:
        decoder = self.new_whole_decoder(len(symbols))
        decoder.push_symbols(symbols)
        return decoder.finish()

    def lattice(self, stream: Stream, lattice_beam: float = LATTICE_BEAM) -> Lattice:
        raise DsrError(f"this {self.kind} server makes no lattices; leave out the options that need them")

    def align(self, stream: StreamSource, text: str, lexicon: Path | None = None) -> list[AlignedWord]:
        raise DsrError(f"this {self.kind} server has no phones to align; use a model with HMMs, such as `english`")

    def synthesise(self, stream: StreamSource | np.ndarray) -> np.ndarray:
        raise DsrError(f"the streams of this {self.kind} server cannot be played; those of `dictation` can")

    def warm_up(self) -> None:
        """By default there is nothing to prepare."""
        return

    def with_decoding(self: Self, **options: object) -> Self:
        """Make a server with other options, which shares this one's model.

        Args:
            options: Any of `option_names`. None changes nothing, and other names are refused.

        Returns:
            The new server. This one stays as it is.
        """
        given = {name: value for name, value in options.items() if value is not None}
        for name in given:
            if name not in self.option_names:
                known = ", ".join(self.option_names) or "none"
                raise DsrError(f"{name}: no such option for this {self.kind} server (it has {known}); leave it out")
        if not given:
            return self
        server = self.with_options(given)
        server.older = tuple(version.with_decoding(**given) for version in self.older)
        return server

    def with_grammar(self, grammar: GrammarSource) -> Server:
        raise DsrError(f"grammar: this {self.kind} server takes none; leave it out")

    def normalise(self, text: str) -> list[str]:
        """Scoring itself ignores letter case and punctuation, so by default there is no more to do."""
        return text.split()

    def normalise_reference(self, utterance: Utterance) -> list[str]:
        return self.normalise(utterance.written)
