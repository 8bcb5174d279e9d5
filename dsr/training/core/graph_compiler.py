"""Settles what can be said: the lexicon, the HMM units and the language model of a run."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import cast

from dsr.console import log
from dsr.data.corpus import TRANSCRIPTS, Corpus
from dsr.errors import DsrError
from dsr.graph.default_lexicon import SOURCES, Source, default_lexicon
from dsr.graph.grammar import LOOP, Grammar
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.numerator import fewest_frames, numerator_graph
from dsr.graph.topology import Topology, TopologySettings
from dsr.recognizer.hmm.server import Server
from dsr.storage import fingerprint

_LISTED_WORDS = 100


@dataclass(eq=False)
class GraphCompiler:
    """Turns transcripts into HMM states."""

    lexicon: Lexicon
    topology: Topology

    def __post_init__(self) -> None:
        self.graph = lru_cache(maxsize=4096)(self._graph)

    @classmethod
    def for_corpus(cls, corpus: Corpus, settings: TopologySettings, lexicon_option: Path | None) -> "GraphCompiler":
        """Only units that the training transcripts use get an HMM."""
        spoken = {word for utterance in corpus.train for word in utterance.words}
        if not spoken:
            raise DsrError(f"corpus={corpus.name}: there are no training transcripts; give a training set")
        lexicon, path = lexicon_for(corpus, settings, lexicon_option)
        known = {spelling for word in spoken if (spelling := lexicon.find(word))}
        if not known:
            raise DsrError(f"{path}: it has none of the training transcripts' words; give a lexicon that does")
        units = {unit for word in known for variant in lexicon.pronunciations[word] for unit in variant}
        return cls(lexicon.spelled_in(units, path), Topology.create(settings, units))

    @classmethod
    def for_server(cls, corpus: Corpus, server: Server, lexicon_file: Path | None) -> "GraphCompiler":
        """In the server's units, without their contexts. The corpus may bring words that the server does not know."""
        settings, entries = server.topology.settings, server.lexicon.entries()
        if settings.units == "phones" and (lexicon_file or corpus.lexicon):
            extra, name = lexicon_for(corpus, settings, lexicon_file)
            extra = extra.spelled_in(server.topology.units, name)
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

    def without_skips(self) -> "GraphCompiler":
        settings = self.topology.settings.model_copy(update={"skips": False})
        return GraphCompiler(self.lexicon, replace(self.topology, settings=settings))

    def fits(self, words: Sequence[str], frames: int) -> bool:
        return frames >= fewest_frames(words, self.lexicon, self.topology)

    def _graph(self, words: tuple[str, ...], flat_start: bool = False) -> Graph:
        return numerator_graph(words, self.lexicon, self.topology, flat_start)


def lexicon_for(corpus: Corpus, settings: TopologySettings, option: Path | None) -> tuple[Lexicon, str]:
    """The lexicon and its name. It lists the words that it lacks. No test word goes into one that is made here."""
    spoken = Counter(word for utterance in (*corpus.train, *corpus.dev) for word in utterance.words)
    if settings.units == "words" or not spoken:
        if option:
            log.warning("%s is not used: whole words have no phones. topology=monophone uses it.", option)
        return Lexicon.of_whole_words(word for utterance in corpus.train for word in utterance.words), "the transcripts"
    name = str(option or corpus.lexicon or "auto")
    made = name in SOURCES or not (option or corpus.lexicon)
    lexicon = default_lexicon(spoken, cast(Source, name)) if made else Lexicon.from_file(Path(name))
    name = "The CMU dictionary" if made else name
    if unknown := [word for word, _ in spoken.most_common() if not lexicon.find(word)]:
        log.warning(
            "%s lacks %d words of the transcripts. They are trained as garbage, and cannot be recognised: %s",
            *(name, len(unknown), ", ".join(unknown[:_LISTED_WORDS]) + " ..." * (len(unknown) > _LISTED_WORDS)),
        )
    return lexicon, name


def grammar_for(corpus: Corpus, lexicon: Lexicon, language_model: str | None) -> Grammar:
    source = language_model or corpus.language_model or LOOP
    if source != TRANSCRIPTS:
        return Grammar.for_lexicon(source, lexicon)
    grammar = Grammar.from_transcripts((utterance.words for utterance in corpus.train), lexicon)
    grammar.check(lexicon, TRANSCRIPTS)
    return grammar
