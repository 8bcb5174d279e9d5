"""The HMM server: it scores a client's symbols in HMM states, and searches a graph of words for the best path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dsr import storage
from dsr.errors import DsrError
from dsr.graph.grammar import Grammar
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband import BandGraph, graph_from_tree
from dsr.graph.topology import Topology
from dsr.options import Settings, checked
from dsr.recognizer.base import Server, ServerDescription
from dsr.recognizer.defaults import BaseServer, unpack
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.online_decoder import ENDPOINT_INTERVAL_MS, HmmDecoder
from dsr.recognizer.hmm.options import Decoding
from dsr.recognizer.hmm.schemes import Scheme
from dsr.recognizer.hmm.scorer import AcousticScorer, SparseScores
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.tied_scorer import TiedScorer
from dsr.scoring.transcript import Transcript
from dsr.search.beam import BeamSearch, Mixtures, compile_rare_paths
from dsr.search.builtin import BuiltinEngine
from dsr.search.engine import Engine, choose_engine
from dsr.search.lattice import Lattice
from dsr.threads import in_parallel
from dsr.wire.base import LOST, Payload
from dsr.wire.stream import Contract, Stream

if TYPE_CHECKING:
    from torch import Tensor

_LONG_FRAMES = 12_000  # a longer stream is decoded online, where memory does not grow with it
_WARM_UP_FRAMES = 50


class _LanguageOptions(Settings):
    lexicon: Path | None = None
    language_model: str | Path | None = None


@dataclass(eq=False)
class HmmServer(BaseServer):
    kind: ClassVar[str] = "hmm"
    option_names: ClassVar[tuple[str, ...]] = (*Decoding.model_fields, *_LanguageOptions.model_fields)

    contract: Contract
    classes: tuple[str, ...]
    tables: ScoringTables
    topology: Topology
    lexicon: Lexicon
    grammar: Grammar
    graph: Graph
    """Compiled from the topology, the lexicon and the grammar."""
    decoding: Decoding
    engine: Engine = field(default_factory=BuiltinEngine)

    @property
    def payload(self) -> Payload:
        return self.tables.payload

    @property
    def fields(self) -> int:
        return self.tables.fields

    @property
    def result_interval_ms(self) -> int:
        return ENDPOINT_INTERVAL_MS

    @property
    def by_band(self) -> bool:
        """Whether the search takes each band's scores, rather than their sum."""
        return isinstance(self.graph, BandGraph)

    @property
    def concealment(self) -> Scheme:
        return self.tables.source.choose_scheme(self.decoding.concealment)

    @cached_property
    def graph_search(self) -> GraphSearch:
        vocabulary = [self.lexicon.find(word) or word for word in self.grammar.words]  # spelled as in the lexicon
        return GraphSearch(self.graph, vocabulary, self.tables.transitions, self.decoding, self.engine, self.frame_ms)

    @cached_property
    def mixtures(self) -> Mixtures:
        weights = self.tables.mixtures
        return Mixtures(np.zeros((0, 0)) if weights is None else weights, self.decoding.acoustic_scale)

    def new_scorer(self) -> AcousticScorer:
        if self.tables.mixtures is not None:
            return TiedScorer(self.tables, self.concealment)
        from dsr.recognizer.hmm.torch_scorer import TorchScorer  # here, since tied posteriors need no torch

        return TorchScorer(self.tables, self.concealment, self.by_band)

    def new_decoder(self) -> HmmDecoder:
        return HmmDecoder(self.tables, self.new_scorer(), self.graph_search, self.mixtures)

    def decode_all(self, streams: Sequence[Stream]) -> list[Transcript]:
        """Several at once, which is faster on several cores or a GPU."""
        if self.engine.name == "builtin":
            self.new_decoder()  # builds the shared tables once, before the threads would each do so
            return in_parallel(self.decode_online, streams)
        short = [stream for stream in streams if stream.frames <= _LONG_FRAMES]
        found = iter(self.search([self._as_tensor(self.graph.emissions(self.scores(stream))) for stream in short]))
        return [next(found) if stream.frames <= _LONG_FRAMES else self.decode_online(stream) for stream in streams]

    def scores(self, stream: Stream) -> np.ndarray:
        """The acoustic model's log scores (frame, state), or `by_band` (frame, band, state), not yet scaled."""
        self.contract.require(stream.contract, "the stream")
        (scores,) = self.new_scorer().accept([unpack(self.payload, self.fields, stream.packets)], last=True)
        return scores.to_dense() if isinstance(scores, SparseScores) else scores

    def search(self, utterances: Sequence[Tensor]) -> list[Transcript]:
        """The best words for each utterance's `graph.emissions`, on the engine."""
        search = self.graph_search
        paths = search.batch([self.decoding.acoustic_scale * scores for scores in utterances])
        return [Transcript(search.words(path, len(scores))) for path, scores in zip(paths, utterances, strict=True)]

    def lattice(self, stream: Stream, lattice_beam: float = 7.0) -> Lattice:
        """The word sequences whose scores lie within `lattice_beam` of the best."""
        if stream.frames > _LONG_FRAMES:
            limit = _LONG_FRAMES * self.frame_ms // 1000
            raise DsrError(f"a lattice covers {limit} s at most, and this stream has {stream.seconds:.0f} s; split it")
        search = self.graph_search
        arcs = search.batch.lattice(self._as_tensor(search.scaled(self.scores(stream))), lattice_beam)
        return Lattice.from_frames(arcs, self.graph, search.vocabulary, self.frame_ms)

    def _as_tensor(self, scores: np.ndarray) -> Tensor:
        import torch

        return torch.from_numpy(scores).to(self.tables.device)

    def warm_up(self) -> None:
        symbols = np.zeros((_WARM_UP_FRAMES, self.fields), np.int64)
        symbols[10:12] = LOST  # a gap, for the concealment
        self.decode_symbols(symbols)
        if isinstance(self.graph_search.builtin, BeamSearch):
            compile_rare_paths(self.graph_search.builtin)

    def on(self, engine: str, device: str) -> HmmServer:
        """The same server on another engine and device."""
        if device == "auto":
            device = "cpu"  # a GPU pays only for k2 on many streams at once
        return replace(self, tables=self.tables.on(device), engine=choose_engine(engine))

    def with_options(self, options: Mapping[str, object]) -> HmmServer:
        changes = {name: value for name, value in options.items() if name in Decoding.model_fields}
        with checked("decoding"):
            decoding = Decoding.model_validate(self.decoding.model_dump() | changes)
        self.tables.source.choose_scheme(decoding.concealment)
        server = replace(self, decoding=decoding)
        with checked():
            words = _LanguageOptions(**{name: value for name, value in options.items() if name not in changes})
        if words.lexicon or words.language_model:
            from dsr.recognizer.hmm.language import Language, changed_language

            old = Language(self.lexicon, self.grammar, self.graph)
            server = replace(server, **vars(changed_language(old, self.topology, words.lexicon, words.language_model)))
        return server

    def describe(self) -> ServerDescription:
        facts = {
            "acoustic_model": self.tables.stages.acoustic.kind,
            "hmm_states": self.topology.states,
            "words": len(self.grammar.words),
            "graph_nodes": self.graph.nodes,
            "graph_arcs": len(self.graph.target),
        }
        return ServerDescription(self.engine.name, self.decoding.model_dump(), facts, self.concealment)

    def to_tree(self) -> dict[str, object]:
        return {
            "contract": asdict(self.contract),
            "decoding": self.decoding.model_dump(),
            "classes": self.classes,
            "scorer": self.tables.to_tree(),
            "topology": self.topology.to_tree(),
            "lexicon": self.lexicon.to_tree(),
            "grammar": self.grammar.to_tree(),
            "graph": self.graph.to_tree(),
        }

    @classmethod
    def from_tree(cls, tree: storage.Tree, engine: str = "builtin", device: str = "cpu") -> HmmServer:
        server = cls(
            contract=Contract(**tree["contract"]),
            classes=tuple(tree["classes"]),
            tables=ScoringTables.from_tree(tree["scorer"]),
            topology=Topology.from_tree(tree["topology"]),
            lexicon=Lexicon.from_tree(tree["lexicon"]),
            grammar=Grammar.from_tree(tree["grammar"]),
            graph=graph_from_tree(tree["graph"]),
            decoding=Decoding(**tree["decoding"]),
        )
        return server.on(engine, device)


def require_hmm(server: Server, option: str) -> HmmServer:
    """For training, which can go on only from the kind of server that its recipe makes."""
    if not isinstance(server, HmmServer):
        raise DsrError(f"{option}: this is a {server.kind} server, and the recipe needs HMMs; give such a model")
    return server


HmmServer.scorer = property(lambda self: self.tables)  # type: ignore  # TRANSITION
HmmServer.vocabulary = property(lambda self: self.graph_search.vocabulary)  # type: ignore  # TRANSITION
