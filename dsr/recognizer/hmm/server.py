"""The HMM server: it scores a client's symbols in HMM states, and searches a graph of words for the best path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dsr import storage
from dsr.console import log
from dsr.errors import DsrError
from dsr.graph.grammar import Grammar
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband import graph_from_tree
from dsr.graph.ngram.general_english import model_file
from dsr.graph.topology import Topology
from dsr.options import checked
from dsr.recognizer.base import LATTICE_BEAM, GrammarSource, Server, ServerDescription, StreamSource
from dsr.recognizer.defaults import BaseServer, read_stream, unpack
from dsr.recognizer.hmm.alignment import align, pronounced
from dsr.recognizer.hmm.calibration import GENERIC, Calibration
from dsr.recognizer.hmm.command_decoder import LONGEST_MESSAGE_MS, CommandDecoder
from dsr.recognizer.hmm.evidence import compile_kernels
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.language import Language, general_language
from dsr.recognizer.hmm.offline import OfflineDecoder
from dsr.recognizer.hmm.online_decoder import ENDPOINT_INTERVAL_MS, HmmDecoder
from dsr.recognizer.hmm.options import Decoding, LanguageOptions
from dsr.recognizer.hmm.schemes import Scheme
from dsr.recognizer.hmm.scorer import AcousticScorer, SparseScores
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.tied_scorer import TiedScorer
from dsr.recognizer.hmm.verifier import DEFAULT_THRESHOLD, Verifier
from dsr.scoring.alignment import AlignedWord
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

    from dsr.data.corpus import Utterance

_LONG_FRAMES = 12_000  # a longer stream is decoded online, where memory does not grow with it
_WARM_UP_FRAMES = 50


@dataclass(eq=False)
class HmmServer(BaseServer):
    kind: ClassVar[str] = "hmm"
    option_names: ClassVar[tuple[str, ...]] = (*Decoding.model_fields, *LanguageOptions.model_fields)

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
    calibration: Calibration | None = None
    threshold: float | None = None
    """The least confidence of a result that is not rejected. None leaves it to the kind of grammar."""
    made_pronunciations: Mapping[str, str] = field(default_factory=dict)
    is_general: bool = False
    """As in `Language`."""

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
        return self.graph.multiband is not None

    @property
    def concealment(self) -> Scheme:
        return self.tables.source.choose_scheme(self.decoding.concealment)

    @cached_property
    def graph_search(self) -> GraphSearch:
        words = general_language(self.lexicon, self.topology) if self.is_general else self._language
        transitions = self.tables.transitions
        return GraphSearch(
            words.graph, words.grammar, words.lexicon, transitions, self._decoding_in_force, self.engine, self.frame_ms
        )

    @cached_property
    def mixtures(self) -> Mixtures:
        weights = self.tables.mixtures
        return Mixtures(np.zeros((0, 0)) if weights is None else weights, self.decoding.acoustic_scale)

    @property
    def threshold_in_force(self) -> float | None:
        """None if nothing asks for confidences: no calibration, no threshold and no rules."""
        if self.threshold is not None:
            return self.threshold
        if self.grammar.is_rules:
            return DEFAULT_THRESHOLD
        return 0.0 if self.calibration else None

    @cached_property
    def verifier(self) -> Verifier | None:
        if self.threshold_in_force is None:
            return None
        calibration = self.calibration or GENERIC
        return Verifier(self.graph_search, self.topology, self.verifier_mixtures, calibration, self.threshold_in_force)

    @property
    def verifier_mixtures(self) -> Mixtures:
        """At the calibration's scale, so that tuning the search leaves confidences as they are."""
        return Mixtures(self.mixtures.table, (self.calibration or GENERIC).acoustic_scale or self.mixtures.scale)

    @property
    def _decoding_in_force(self) -> Decoding:
        penalty = self.decoding.rules_insertion_penalty if self.grammar.is_rules else None
        return self.decoding if penalty is None else self.decoding.model_copy(update={"insertion_penalty": penalty})

    @property
    def _offline(self) -> OfflineDecoder:
        return OfflineDecoder(self.graph_search, self.verifier, self.tables.device)

    @property
    def _language(self) -> Language:
        return Language(self.lexicon, self.grammar, self.graph, self.made_pronunciations, self.is_general)

    def new_scorer(self) -> AcousticScorer:
        if self.tables.mixtures is not None:
            return TiedScorer(self.tables, self.concealment)
        from dsr.recognizer.hmm.torch_scorer import TorchScorer  # here, since tied posteriors need no torch

        return TorchScorer(self.tables, self.concealment, self.by_band)

    def new_decoder(self) -> HmmDecoder:
        if self.grammar.is_rules:
            return self.new_command_decoder(is_message=False)
        return HmmDecoder(self.tables, self.new_scorer(), self.graph_search, self.mixtures, self.verifier)

    def new_whole_decoder(self, frames: int) -> HmmDecoder:
        if self.grammar.is_rules and frames * self.frame_ms <= LONGEST_MESSAGE_MS:
            return self.new_command_decoder(is_message=True)
        return self.new_decoder()

    def new_command_decoder(self, is_message: bool) -> CommandDecoder:
        assert self.verifier
        return CommandDecoder(self.tables, self.new_scorer(), self.mixtures, self.verifier, is_message)

    def decode_all(self, streams: Sequence[Stream]) -> list[Transcript]:
        """Recognise several streams at once, which is faster on several cores or a GPU.

        Args:
            streams: Whole recordings or messages.

        Returns:
            A transcript for each.
        """
        needs_endpoints = self.grammar.is_rules or self.threshold  # commands and rejection go segment by segment
        if self.engine.name == "builtin" or needs_endpoints:
            self.new_decoder()  # builds the shared tables once, before the threads would each do so
            return in_parallel(self.decode_online, streams)
        short = [stream for stream in streams if stream.frames <= _LONG_FRAMES]
        found = iter(self._offline.decode([self.scores(stream) for stream in short]))
        return [next(found) if stream.frames <= _LONG_FRAMES else self.decode_online(stream) for stream in streams]

    def scores(self, stream: Stream) -> np.ndarray:
        """The acoustic model's log scores (frame, state), or `by_band` (frame, band, state), not yet scaled."""
        self.contract.require(stream.contract, "the stream")
        (scores,) = self.new_scorer().accept([unpack(self.payload, self.fields, stream.packets)], last=True)
        return scores.to_dense() if isinstance(scores, SparseScores) else scores

    def search(self, utterances: Sequence[Tensor]) -> list[Transcript]:
        """The best words for each utterance's `graph.emissions`, on the engine and without confidences."""
        search = self.graph_search
        paths = search.batch([self.decoding.acoustic_scale * scores for scores in utterances])
        return [search.transcript(path, len(scores)) for path, scores in zip(paths, utterances, strict=True)]

    def lattice(self, stream: Stream, lattice_beam: float = LATTICE_BEAM) -> Lattice:
        """Find the likeliest word sequences.

        Args:
            stream: A whole recording.
            lattice_beam: How far below the best their scores may lie.

        Returns:
            A lattice, which has no alternatives if the recording is rejected.
        """
        self._require_short(stream, "a lattice")
        return self._offline.lattice(self.scores(stream), lattice_beam, self.decode(stream))

    def align(self, stream: StreamSource, text: str, lexicon: Path | None = None) -> list[AlignedWord]:
        """Find when each word and phone of a known text is said.

        Args:
            stream: A whole recording, as `decode` takes it.
            text: What is said in it. Numbers are read out, and new words get pronunciations, as in a grammar.
            lexicon: A file of pronunciations that add to the model's, or correct them.

        Returns:
            The words in order, each with its phones. A wrong text gets times too.
        """
        stream, _ = read_stream(stream)
        self._require_short(stream, "an alignment")
        known = self.lexicon
        if lexicon:
            known = known.overridden_by(Lexicon.from_file(lexicon).spelled_in(self.topology.units, lexicon))
        words, known = pronounced(text, known, self.topology)
        scores = self.scores(stream)
        scale = self.decoding.acoustic_scale
        scores = scale * (scores.sum(axis=1) if self.by_band else scores)
        return align(words, known, self.topology, scores, scale * self.tables.transitions, self.frame_ms)

    def _require_short(self, stream: Stream, result: str) -> None:
        if stream.frames > _LONG_FRAMES:
            limit = _LONG_FRAMES * self.frame_ms // 1000
            raise DsrError(f"{result} covers {limit} s at most, and this stream has {stream.seconds:.0f} s; split it")

    def warm_up(self) -> None:
        if self.is_general and not model_file():
            log.warning("This model has no words of its own, so each connection must bring a grammar; see --grammar.")
            replace(self, is_general=False).warm_up()
            return
        symbols = np.zeros((_WARM_UP_FRAMES, self.fields), np.int64)
        symbols[10:12] = LOST  # a gap, for the concealment
        self.with_decoding(threshold=0.0).decode_symbols(symbols)  # with the verification, which a stream may ask for
        compile_kernels()
        if isinstance(self.graph_search.builtin, BeamSearch):
            compile_rare_paths(self.graph_search.builtin)

    def on(self, engine: str, device: str) -> HmmServer:
        """The same server on another engine and device."""
        if device == "auto":
            device = "cpu"  # the search of streams runs there in any case
        return replace(self, tables=self.tables.on(device), engine=choose_engine(engine, device))

    def with_grammar(self, grammar: GrammarSource) -> HmmServer:
        """Make a server that shares this one's model, and listens for a grammar.

        Args:
            grammar: A list of phrases, a grammar's text, or the `Path` of its file. A `str` is never opened.

        Returns:
            The new server.
        """
        return self._with_language(self._language.with_grammar(grammar, self.topology))

    def with_options(self, options: Mapping[str, object]) -> HmmServer:
        decoding = {name: value for name, value in options.items() if name in Decoding.model_fields}
        with checked():
            wanted = LanguageOptions.model_validate({name: options[name] for name in options.keys() - decoding.keys()})
        server = self
        if decoding:
            if "insertion_penalty" in decoding:  # one that is asked for holds under any grammar
                decoding.setdefault("rules_insertion_penalty", None)
            with checked("decoding"):
                server = replace(server, decoding=Decoding.model_validate(self.decoding.model_dump() | decoding))
            self.tables.source.choose_scheme(server.decoding.concealment)  # refuses one that the model lacks
        if wanted.lexicon or wanted.language_model or wanted.grammar is not None:
            server = server._with_language(self._language.with_options(wanted, self.topology))
        if wanted.threshold is not None:
            server = server._with_threshold(wanted.threshold)
        return server

    def _with_threshold(self, threshold: float) -> HmmServer:
        server = replace(self, threshold=threshold)
        server.mixtures = self.mixtures
        if "graph_search" in vars(self) or not self.is_general:
            server.graph_search = self.graph_search  # with all that it has compiled
        return server

    def _with_language(self, language: Language) -> HmmServer:
        server = replace(self, **vars(language))
        server.mixtures = self.mixtures  # it does not depend on the words
        return server

    def normalise_reference(self, utterance: Utterance) -> list[str]:
        """As it is spoken, but what the lexicon has, such as `x-ray` or `7`, stays whole."""
        return list(utterance.respelled(self.lexicon.find).words)

    def describe(self) -> ServerDescription:
        facts = {
            "acoustic_model": self.tables.stages.acoustic.kind,
            "hmm_states": self.topology.states,
            "words": len(self.grammar.words),
            "graph_nodes": self.graph.nodes,
            "graph_arcs": len(self.graph.target),
            "tag_arcs": self.grammar.tag_arcs,
            "calibrated": bool(self.calibration and self.calibration.acoustic_scale),
        }
        if self.is_general:
            facts |= {"words": "those of a grammar, or general English"}
            del facts["graph_nodes"], facts["graph_arcs"], facts["tag_arcs"]
        decoding = self._decoding_in_force.model_dump(exclude={"rules_insertion_penalty"})
        if self.threshold_in_force is not None:
            decoding["threshold"] = self.threshold_in_force
        return ServerDescription(
            self.engine.name,
            decoding,
            facts,
            self.concealment,
            self.made_pronunciations,
            warnings=self.grammar.warnings,
        )

    def to_tree(self) -> dict[str, object]:
        return {
            "contract": asdict(self.contract),
            "decoding": self.decoding.model_dump(exclude_none=True),
            "classes": self.classes,
            "scorer": self.tables.to_tree(),
            "topology": self.topology.to_tree(),
            "lexicon": self.lexicon.to_tree(),
            "grammar": self.grammar.to_tree(),
            "graph": self.graph.to_tree(),
            "calibration": storage.to_tree(self.calibration) if self.calibration else None,
            "threshold": self.threshold,
            "made_pronunciations": self.made_pronunciations,
            "is_general": self.is_general,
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
            calibration=Calibration.from_tree(tree["calibration"]) if tree.get("calibration") else None,
            threshold=tree.get("threshold"),
            made_pronunciations=tree.get("made_pronunciations", {}),
            is_general=tree.get("is_general", False),
        )
        return server.on(engine, device)


def require_hmm(server: Server, option: str) -> HmmServer:
    """For training, which can go on only from the kind of server that its recipe makes."""
    if not isinstance(server, HmmServer):
        raise DsrError(f"{option}: this is a {server.kind} server, and the recipe needs HMMs; give such a model")
    return server
