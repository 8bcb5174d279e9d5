"""Settles what can be said: the lexicon, the HMM units and the language model of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

from dsr.console import log
from dsr.data.corpus import Corpus
from dsr.errors import DsrError
from dsr.graph.grammar import LOOP, Grammar
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import Topology, TopologySettings
from dsr.graph.transcript import fewest_frames, transcript_graph
from dsr.recognizer.server import Server
from dsr.storage import fingerprint


@dataclass(eq=False)
class Spelling:
    """Turns transcripts into HMM states."""

    lexicon: Lexicon
    topology: Topology

    def __post_init__(self) -> None:
        self.graph = lru_cache(maxsize=4096)(self._graph)

    @classmethod
    def for_corpus(cls, corpus: Corpus, settings: TopologySettings, lexicon_file: Path | None) -> "Spelling":
        """Only units that the training transcripts use get an HMM."""
        spoken = {word for utterance in corpus.train for word in utterance.words}
        if not spoken:
            raise DsrError(f"corpus={corpus.name}: there are no training transcripts; give a training set")
        path = lexicon_file or corpus.lexicon
        if settings.units == "words":
            lexicon = Lexicon.of_whole_words(spoken)
            if lexicon_file:
                log.warning("%s is not used: whole words have no phones. topology=monophone uses it.", lexicon_file)
        elif path:
            lexicon = Lexicon.from_file(path)
        else:
            raise DsrError("lexicon: phone models need one, and the corpus has none; add lexicon=FILE")
        known = {spelling for word in spoken if (spelling := lexicon.find(word))}
        if not known:
            raise DsrError(f"{path}: it has none of the training transcripts' words; give a lexicon that does")
        if unknown := sorted(word for word in spoken if not lexicon.find(word)):
            log.warning(
                "%s lacks %d words of the training transcripts, such as %s. They are trained as garbage.",
                *(path, len(unknown), ", ".join(unknown[:5])),
            )
        units = {unit for word in known for variant in lexicon.pronunciations[word] for unit in variant}
        return cls(lexicon.spelled_in(units, path), Topology.create(settings, units))

    @classmethod
    def for_server(cls, corpus: Corpus, server: Server, lexicon_file: Path | None) -> "Spelling":
        """In the server's units, without their contexts. The corpus may bring words that the server does not know."""
        settings, entries = server.topology.settings, server.lexicon.entries()
        if settings.units == "phones" and (path := lexicon_file or corpus.lexicon):
            extra = Lexicon.from_file(path).spelled_in(server.topology.units, path)
            entries += [entry for entry in extra.entries() if not server.lexicon.find(entry[0])]
        lexicon = Lexicon.from_entries(entries)
        if not any(lexicon.find(word) for utterance in corpus.train for word in utterance.words):
            raise DsrError(f"corpus={corpus.name}: the server can spell none of its words; use another, or a lexicon")
        return cls(lexicon, Topology.create(settings, server.topology.units))

    @cached_property
    def key(self) -> str:
        """Of the HMMs alone: the network's classes do not change an alignment."""
        topology = self.topology
        return fingerprint([self.lexicon.to_tree(), topology.units, topology.short_pause, topology.settings.skips])

    def without_skips(self) -> "Spelling":
        settings = self.topology.settings.model_copy(update={"skips": False})
        return Spelling(self.lexicon, replace(self.topology, settings=settings))

    def fits(self, words: Sequence[str], frames: int) -> bool:
        return frames >= fewest_frames(words, self.lexicon, self.topology)

    def _graph(self, words: tuple[str, ...], flat_start: bool = False) -> Graph:
        return transcript_graph(words, self.lexicon, self.topology, flat_start)


def grammar_for(corpus: Corpus, lexicon: Lexicon, language_model: str | None) -> Grammar:
    return Grammar.for_lexicon(language_model or corpus.language_model or LOOP, lexicon)
