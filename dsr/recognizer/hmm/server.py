"""The server half: packets in, words out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from dsr.errors import DsrError
from dsr.graph.grammar import Grammar
from dsr.graph.graph import BestPath, Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband import BandGraph, WordGraph, graph_from_tree
from dsr.graph.topology import Topology
from dsr.options import Settings, checked
from dsr.recognizer.base import ServerDescription
from dsr.recognizer.defaults import BaseServer
from dsr.recognizer.hmm.online_decoder import LOOK_MS, HmmDecoder
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.tied_scorer import Scheme, chosen_scheme
from dsr.scoring.transcript import Transcript, Word
from dsr.search.beam import BeamSearch, Mixtures, compile_rare_paths
from dsr.search.builtin import NEEDS_K2, BuiltinEngine
from dsr.search.engine import Decoder, Engine, choose_engine
from dsr.search.lattice import Lattice
from dsr.search.two_level import TwoLevelSearch
from dsr.storage import Tree
from dsr.threads import in_parallel
from dsr.wire.payload import Payload
from dsr.wire.redundancy import LOST
from dsr.wire.stream import Contract, Stream

if TYPE_CHECKING:
    from torch import Tensor

_LONG_FRAMES = 12_000  # longer streams go through the streaming search, whose memory does not grow with them
_WARM_UP_FRAMES = 50


class Decoding(Settings):
    """A path's score is `acoustic_scale` x (HMM scores) + language model - `insertion_penalty` x words."""

    acoustic_scale: PositiveFloat
    insertion_penalty: float
    beam: PositiveFloat
    max_active: PositiveInt
    endpoint_ms: PositiveInt = 800
    """A pause of this length makes the words before it final."""
    concealment: Scheme | Literal["auto"] = "auto"


@dataclass(eq=False)
class HmmServer(BaseServer):
    kind: ClassVar[str] = "hmm"
    option_names: ClassVar[tuple[str, ...]] = tuple(Decoding.model_fields)

    contract: Contract
    classes: tuple[str, ...]
    scorer: ScoringTables
    topology: Topology
    lexicon: Lexicon
    grammar: Grammar
    graph: Graph
    decoding: Decoding
    engine: Engine = field(default_factory=BuiltinEngine)

    @property
    def by_band(self) -> bool:
        """Whether the search takes each band's scores, rather than their sum."""
        return isinstance(self.graph, BandGraph)

    @property
    def payload(self) -> Payload:
        return self.scorer.payload

    @property
    def fields(self) -> int:
        return self.scorer.fields

    @property
    def result_interval_ms(self) -> int:
        return LOOK_MS

    def new_decoder(self) -> HmmDecoder:
        return HmmDecoder(self)

    def describe(self) -> ServerDescription:
        facts = {
            "acoustic_model": self.scorer.tree["acoustic"]["kind"],
            "hmm_states": self.topology.states,
            "words": len(self.vocabulary),
            "graph_nodes": self.graph.nodes,
            "graph_arcs": len(self.graph.target),
        }
        return ServerDescription(self.engine.name, self.decoding.model_dump(), facts, self.concealment)

    def with_options(self, options: Mapping[str, object]) -> HmmServer:
        with checked("decoding"):
            server = replace(self, decoding=Decoding.model_validate(self.decoding.model_dump() | dict(options)))
        chosen_scheme(self.scorer, server.decoding.concealment)
        return server

    @cached_property
    def concealment(self) -> Scheme:
        return chosen_scheme(self.scorer, self.decoding.concealment)

    def decode_all(self, streams: Sequence[Stream]) -> list[Transcript]:
        """Several at once, which is faster on several cores or a GPU."""
        if self.engine.name == "builtin":
            self.builtin_search, self.mixtures  # noqa: B018  (made once, not by each thread)
            return in_parallel(self.decode_online, streams)
        found = iter(self.search([self.scores(stream) for stream in streams if stream.frames <= _LONG_FRAMES]))
        return [next(found) if stream.frames <= _LONG_FRAMES else self.decode_online(stream) for stream in streams]

    def warm_up(self) -> None:
        """Compile the search and build its tables now, rather than in the first stream's time."""
        symbols = np.zeros((_WARM_UP_FRAMES, self.scorer.fields), np.int64)
        symbols[10:12] = LOST
        self.decode_symbols(symbols)
        if isinstance(self.builtin_search, BeamSearch):
            compile_rare_paths(self.builtin_search)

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

    def scores(self, stream: Stream) -> Tensor:
        """The acoustic model's log scores (frame, state), not yet scaled."""
        self.contract.require(stream.contract, "the stream")
        return self.graph.emissions(self.scorer.torch.scores(self.scorer.unpack(stream.packets), self.by_band))

    def search(self, utterances: Sequence[Tensor]) -> list[Transcript]:
        """From each utterance's `scores`."""
        traces = self._decoder([self.decoding.acoustic_scale * scores for scores in utterances])
        return [self.transcript(trace, len(scores)) for trace, scores in zip(traces, utterances, strict=True)]

    def transcript(self, trace: BestPath, frames: int) -> Transcript:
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
        transitions = self.decoding.acoustic_scale * self.scorer.transitions
        return self.graph.weighted(transitions, self.decoding.insertion_penalty)

    @cached_property
    def builtin_search(self) -> BeamSearch | TwoLevelSearch:
        if isinstance(self.weighted_graph, WordGraph):
            return TwoLevelSearch(self.weighted_graph)
        return BeamSearch(self.weighted_graph, self.decoding.beam, self.decoding.max_active)

    @cached_property
    def mixtures(self) -> Mixtures:
        weights = self.scorer.mixtures
        return Mixtures(np.zeros((0, 0)) if weights is None else weights, self.decoding.acoustic_scale)

    @cached_property
    def _decoder(self) -> Decoder:
        if isinstance(self.weighted_graph, WordGraph):
            return TwoLevelSearch(self.weighted_graph)
        return self.engine.decoder(self.weighted_graph, self.decoding.beam, self.decoding.max_active)

    def to_tree(self) -> Tree:
        return {
            "contract": vars(self.contract),
            "decoding": self.decoding.model_dump(),
            "classes": self.classes,
            "scorer": self.scorer.tree,
            **{name: getattr(self, name).to_tree() for name in ("topology", "lexicon", "grammar", "graph")},
        }

    @classmethod
    def from_tree(cls, tree: Tree, engine: str = "builtin", device: str = "cpu") -> HmmServer:
        if device != "cpu":
            from dsr.recognizer.hmm.torch_backend import checked_device

            checked_device(device)
        return cls(
            contract=Contract(**tree["contract"]),
            classes=tuple(tree["classes"]),
            scorer=ScoringTables(tree["scorer"], device),
            topology=Topology.from_tree(tree["topology"]),
            lexicon=Lexicon.from_tree(tree["lexicon"]),
            grammar=Grammar(**tree["grammar"]),
            graph=graph_from_tree(tree["graph"]),
            decoding=Decoding(**tree["decoding"]),
            engine=choose_engine(engine),
        )


Server = HmmServer
