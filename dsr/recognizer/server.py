"""The server half: packets in, words out."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from dsr.acoustic import AcousticModel, Transitions
from dsr.errors import DsrError
from dsr.graph.grammar import Grammar
from dsr.graph.graph import Graph, Trace
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import Topology
from dsr.options import Settings, checked
from dsr.recognizer.receiver import Receiver
from dsr.scoring.transcript import Transcript, Word
from dsr.search.beam import BeamSearch, Hypotheses
from dsr.search.builtin import NEEDS_K2, BuiltinEngine
from dsr.search.engine import Decoder, Engine
from dsr.search.lattice import Lattice
from dsr.stage import Stage
from dsr.storage import Tree
from dsr.wire.stream import Contract, Packet, Stream

_LONG_FRAMES = 12_000  # longer streams go through the streaming search, whose memory does not grow with them
_CHUNK_FRAMES = 2_000


class Decoding(Settings):
    """A path's score is `acoustic_scale` x (HMM scores) + language model - `insertion_penalty` x words."""

    acoustic_scale: PositiveFloat
    insertion_penalty: float
    beam: PositiveFloat
    max_active: PositiveInt


@dataclass(eq=False)
class Server:
    classes: tuple[str, ...]
    frame_ms: int
    receiver: Receiver
    acoustic: AcousticModel
    transitions: Transitions
    topology: Topology
    lexicon: Lexicon
    grammar: Grammar
    graph: Graph
    decoding: Decoding
    engine: Engine = field(default_factory=BuiltinEngine)

    @cached_property
    def contract(self) -> Contract:
        return Contract.between(self.classes, self.receiver.codec.name, self.frame_ms)

    @property
    def device(self) -> torch.device:
        return self.transitions.logits.device

    def to(self, device: torch.device) -> "Server":
        for module in (self.receiver, self.acoustic, self.transitions):
            module.to(device)
        return self

    def with_decoding(self, **changes: object) -> "Server":
        """A server that differs in the given fields of `Decoding`. A None changes nothing."""
        given = {name: value for name, value in changes.items() if value is not None}
        with checked("decoding"):
            return replace(self, decoding=Decoding.model_validate(self.decoding.model_dump() | given))

    def decode(self, stream: Stream | str | os.PathLike[str]) -> Transcript:
        """A client's stream, or a `.dsr` file."""
        if isinstance(stream, Stream):
            return self.decode_all([stream])[0]
        loaded = Stream.load(Path(stream))
        self.contract.require(loaded.contract, str(stream))
        return self.decode(loaded)

    def decode_all(self, streams: Sequence[Stream]) -> list[Transcript]:
        """Several at once, which is faster on several cores or a GPU."""
        found = iter(self.search([self.scores(stream) for stream in streams if stream.frames <= _LONG_FRAMES]))
        return [next(found) if stream.frames <= _LONG_FRAMES else self._decode_long(stream) for stream in streams]

    def require_lattices(self) -> None:
        if self.engine.name != "k2":
            raise DsrError(NEEDS_K2)

    def lattice(self, stream: Stream, lattice_beam: float = 7.0) -> Lattice:
        """The word sequences whose scores lie within `lattice_beam` of the best. Needs the k2 engine."""
        if stream.frames > _LONG_FRAMES:
            limit = _LONG_FRAMES * self.frame_ms // 1000
            raise DsrError(f"a lattice covers {limit} s at most, and this stream has {stream.seconds:.0f} s; split it")
        frames = self._decoder.lattice(self.decoding.acoustic_scale * self.scores(stream), lattice_beam)
        return Lattice.from_frames(frames, self.graph, self.vocabulary, self.frame_ms)

    def stream(self, contract: Contract | None = None) -> "ServerStream":
        """Give the client's contract to have it checked."""
        self.contract.require(contract or self.contract, "the client")
        return ServerStream(self)

    @torch.no_grad()
    def scores(self, stream: Stream) -> Tensor:
        """The acoustic model's log scores (frame, state), not yet scaled."""
        self.contract.require(stream.contract, "the stream")
        return self.acoustic(self.receiver(self.receiver.unpack(stream.packets).to(self.device))[None])[0]

    def search(self, utterances: Sequence[Tensor]) -> list[Transcript]:
        """From each utterance's `scores`."""
        traces = self._decoder([self.decoding.acoustic_scale * scores for scores in utterances])
        return [self.transcript(trace, len(scores)) for trace, scores in zip(traces, utterances, strict=True)]

    def transcript(self, trace: Trace, frames: int) -> Transcript:
        return Transcript(
            Word(self.vocabulary[word], start * self.frame_ms / 1000, end * self.frame_ms / 1000)
            for word, start, end in trace.words(self.graph, frames)
        )

    @cached_property
    def vocabulary(self) -> list[str]:
        """The graph's words, spelled as in the lexicon."""
        return [self.lexicon.find(word) or word for word in self.grammar.words]

    @cached_property
    def weighted_graph(self) -> Graph:
        transitions = self.decoding.acoustic_scale * self.transitions().detach().cpu().numpy()
        return self.graph.weighted(transitions, self.decoding.insertion_penalty)

    @cached_property
    def beam_search(self) -> BeamSearch:
        return BeamSearch(self.weighted_graph, self.decoding.beam, self.decoding.max_active)

    @cached_property
    def _decoder(self) -> Decoder:
        return self.engine.decoder(self.weighted_graph, self.decoding.beam, self.decoding.max_active)

    def _decode_long(self, stream: Stream) -> Transcript:
        session = self.stream(stream.contract)
        for packet in stream.packets:
            session.push(packet)
        return session.finish()

    def to_tree(self) -> Tree:
        parts = ("receiver", "acoustic", "transitions", "topology", "lexicon", "grammar", "graph")
        return {
            "contract": vars(self.contract),
            "decoding": self.decoding.model_dump(),
            "classes": self.classes,
            **{name: getattr(self, name).to_tree() for name in parts},
        }

    @classmethod
    def from_tree(cls, tree: Tree, engine: Engine) -> "Server":
        return cls(
            classes=tuple(tree["classes"]),
            frame_ms=tree["contract"]["frame_ms"],
            receiver=Receiver.from_tree(tree["receiver"]),
            acoustic=Stage.from_tree(tree["acoustic"]),
            transitions=Stage.from_tree(tree["transitions"]),
            topology=Topology.from_tree(tree["topology"]),
            lexicon=Lexicon.from_tree(tree["lexicon"]),
            grammar=Grammar(**tree["grammar"]),
            graph=Graph(**tree["graph"]),
            decoding=Decoding(**tree["decoding"]),
            engine=engine,
        )


class ServerStream:
    """One utterance, packet by packet. Streams always use the builtin search."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._stages = server.receiver.stream()
        self._hypotheses = Hypotheses(server.beam_search)
        self._finished = False

    def push(self, packet: Packet) -> None:
        for symbols in self._server.receiver.unpack([packet]).split(_CHUNK_FRAMES):
            self._advance(symbols, last=False)

    def partial(self) -> Transcript:
        """The best words so far, which later packets may change."""
        return self._server.transcript(self._hypotheses.best(self._finished), self._hypotheses.frames)

    def finish(self) -> Transcript:
        self._advance(self._server.receiver.unpack([]), last=True)
        return self.partial()

    @torch.no_grad()
    def _advance(self, symbols: Tensor, last: bool) -> None:
        if self._finished:
            raise DsrError("this stream is finished; open another with server.stream()")
        server, self._finished = self._server, last
        received = self._stages.push(server.receiver.decode(symbols.to(server.device))[None], last)
        self._hypotheses.advance((server.decoding.acoustic_scale * server.acoustic(received)[0]).cpu().numpy())
