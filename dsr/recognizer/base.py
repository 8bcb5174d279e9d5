"""The interfaces of the two halves. Transports, simulation, evaluation and the commands know only these.

    audio > Client > packets | link | packets > Server > OnlineDecoder > Transcript

A *frame* is a row of integer *symbols*, with one symbol in each *field*. A payload packs frames into a packet's bytes.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, ClassVar, Protocol

import numpy as np

from dsr import storage
from dsr.scoring.transcript import Transcript
from dsr.wire.base import Payload
from dsr.wire.stream import Contract, Packet, Stream

if TYPE_CHECKING:  # a server installs no audio library, and a client no search
    from dsr.data.audio import Audio
    from dsr.data.corpus import Utterance
    from dsr.scoring.alignment import AlignedWord
    from dsr.search.lattice import Lattice

LATTICE_BEAM = 5.0
StreamSource = Stream | str | os.PathLike[str] | bytes | BinaryIO
"""A client's stream; or a `.dsr` file, by its path, as bytes or open."""
GrammarSource = str | Sequence[str] | os.PathLike[str]
"""The text of a phrase list, a JSGF grammar or an ARPA model; a list of phrases; or the `Path` of a file."""


class OnlineEncoder(Protocol):
    """One stream on the client. Its packets do not depend on how the audio is cut into chunks."""

    packet_frames: int

    def push(self, samples: Audio) -> list[Packet]:
        """The packets that these samples complete."""

    def finish(self) -> list[Packet]:
        """The remaining packets, with the frames that were waiting for their look-ahead."""


class Client(Protocol):
    """The half that turns audio into packets."""

    contract: Contract
    classes: tuple[str, ...]
    """The names of the values that the codec is given."""
    sample_rate: int
    lookahead_ms: int
    payload: Payload
    fields: int
    packet_frames: int
    bit_rates: tuple[float, ...]
    """The mean bit/s of a variable-rate codec's levels, in ascending order. A fixed-rate client has none."""

    def encode(self, audio: Audio, sample_rate: int | None = None, max_bit_rate: float | None = None) -> Stream:
        """Encode a file, or samples at `sample_rate` (by default the model's); as finely as `max_bit_rate` allows."""

    def stream(self, packet_frames: int | None = None, sample_rate: int | None = None) -> OnlineEncoder: ...

    def values(self, samples: np.ndarray) -> np.ndarray:
        """What the codec is given for an utterance, (frame, class): posteriors, features or latents."""

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        """What the codec makes of them, (frame, field)."""

    def dequantise(self, symbols: np.ndarray) -> np.ndarray:
        """The values (frame, class) that symbols stand for."""

    def with_bit_rate(self, bit_rate: float | None) -> Client:
        """A client that sends `bit_rate` bit/s or less on average. None changes nothing."""


class OnlineDecoder(Protocol):
    """One stream on the server, of any length. Its calls may come from any thread, but one at a time."""

    def push(self, *packets: Packet) -> None: ...

    def push_symbols(self, symbols: np.ndarray) -> None:
        """(frame, field), in which frames may be `LOST`."""

    def skip(self, frames: int) -> None:
        """This many frames were lost."""

    def take_finals(self) -> list[Transcript]:
        """The segments that have reached an endpoint since the last call. The decoder then forgets them."""

    def partial(self) -> Transcript:
        """The best words so far, without those that were taken. Later packets may change them."""

    def finish(self) -> Transcript:
        """End the stream, and give the words that were not taken."""


@dataclass(frozen=True)
class ServerDescription:
    """What a server says about itself, in JSON values."""

    engine: str
    decoding: Mapping[str, object] = field(default_factory=dict)
    """The options in force, for results.json and `dsr info`."""
    facts: Mapping[str, object] = field(default_factory=dict)
    """Sizes and the like, for `dsr info`."""
    concealment: str | None = None
    """How lost frames are treated."""
    made_pronunciations: Mapping[str, str] = field(default_factory=dict)
    """The phones that were guessed for a grammar's words outside the dictionary."""
    warnings: Sequence[str] = ()
    """What in its grammar may not be as the writer meant."""


class Server(Protocol):
    """The half that turns packets into words. `defaults.BaseServer` implements most of it."""

    kind: ClassVar[str]
    """Its name in server.json and in the registry of `kinds`."""
    is_slow: ClassVar[bool]
    """Whether a decoder's calls take so long that they must be kept off an event loop."""
    contract: Contract

    @property
    def payload(self) -> Payload: ...

    @property
    def fields(self) -> int: ...

    @property
    def result_interval_ms(self) -> int:
        """A decoder has new results only at multiples of this, counted from the stream's start."""

    def for_contract(self, contract: Contract, sender: str = "the client") -> Server:
        """Choose the server for a client: this one, or that of an older version of a built-in model.

        If there is none, the error names the `sender`.
        """

    def stream(self, contract: Contract | None = None) -> OnlineDecoder:
        """Give the client's contract to have it checked."""

    def decode(self, stream: StreamSource) -> Transcript: ...

    def decode_all(self, streams: Sequence[Stream]) -> list[Transcript]: ...

    def decode_symbols(self, symbols: np.ndarray) -> Transcript:
        """(frame, field), in which frames may be `LOST`."""

    def lattice(self, stream: Stream, lattice_beam: float = LATTICE_BEAM) -> Lattice:
        """The likeliest word sequences, if this server can give them."""

    def align(self, stream: StreamSource, text: str, lexicon: Path | None = None) -> list[AlignedWord]:
        """The times of a known text's words and phones, if this server can give them."""

    def synthesise(self, stream: StreamSource | np.ndarray) -> np.ndarray:
        """Make a stream, or its symbols (frame, field), audible as samples at 16 kHz, if this server can."""

    def warm_up(self) -> None:
        """Load and compile now what the first stream would otherwise wait for."""

    def with_decoding(self, **options: object) -> Server:
        """A server with other options. None changes nothing, and an option that it does not have is refused."""

    def with_grammar(self, grammar: GrammarSource) -> Server:
        """A server that shares this one's model and listens for `grammar`. A `str` is never taken for a file's name."""

    def normalise(self, text: str) -> list[str]:
        """The words of a hypothesis, as they are to be scored."""

    def normalise_reference(self, utterance: Utterance) -> list[str]:
        """The words of a test utterance, in the same form."""

    def describe(self) -> ServerDescription: ...

    def to_tree(self) -> Mapping[str, object]:
        """What server.json and server.safetensors hold: nested dicts and lists of JSON values and arrays."""

    @classmethod
    def from_tree(cls, tree: storage.Tree, engine: str, device: str) -> Server:
        """`engine` and `device` may each be "auto", which leaves the choice to the server."""
