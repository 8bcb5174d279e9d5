"""The lexicon, the HMM units and the language model of a training."""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple, cast

from dsr.console import log
from dsr.data.corpus import TRANSCRIPTS, Corpus
from dsr.data.normalise import lower, strip_punctuation, without_marks
from dsr.errors import DsrError
from dsr.graph.grammar import LOOP, UNKNOWN_WORD, Grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.default import SOURCES, Source, default_lexicon
from dsr.graph.lexicon.new_words import pronounce
from dsr.graph.limits import MAX_NGRAMS, MAX_WORDS
from dsr.graph.topology import Topology, TopologySettings
from dsr.training.hybrid.graph_compiler import GraphCompiler

NewWords = Literal["auto", "garbage", "pronounce"]
"""What becomes of the transcripts' words that the lexicon lacks.

`auto` guesses their pronunciations if the lexicon is in ARPAbet or letters. `pronounce` also adds a language model's.
"""

_LISTED_WORDS = 100


class NamedLexicon(NamedTuple):
    lexicon: Lexicon
    name: str
    """What messages call it."""


def respelled(corpus: Corpus, settings: TopologySettings, option: Path | None, kept: Lexicon | None = None) -> Corpus:
    """The corpus in the words of the lexicon file and of a kept server's: their `x-ray` or `7` stays whole."""
    path = _lexicon_file(corpus, option) if settings.units == "phones" else None
    if not path:
        return corpus.respelled(kept.find if kept else None)
    given = cache(lambda: Lexicon.from_file(path))  # most corpora have no such words, and need not read it

    def find(word: str) -> str | None:
        return (kept.find(word) if kept else None) or given().find(word)

    return corpus.respelled(find)


def _lexicon_file(corpus: Corpus, option: Path | None) -> Path | None:
    source = option or corpus.lexicon
    return None if str(source) in SOURCES else source


def monophones_for_corpus(
    corpus: Corpus,
    settings: TopologySettings,
    lexicon_option: Path | None,
    new_words: NewWords = "garbage",
    trained: Topology | None = None,
    language_model: str | None = None,
) -> GraphCompiler:
    """Make an HMM for each unit of the training transcripts; or for all `trained` ones, if those cover them."""
    words = {word for utterance in corpus.train for word in utterance.words}
    if not words:
        raise DsrError(f"corpus={corpus.name}: there are no training transcripts; give a training set")
    lexicon, name = lexicon_for(corpus, settings, lexicon_option, new_words, language_model)
    entries = [entry for entry in map(lexicon.find, words) if entry]
    if not entries:
        raise DsrError(f"{name}: it has none of the training transcripts' words; give a lexicon that does")
    units = {unit for entry in entries for variant in lexicon.pronunciations[entry] for unit in variant}
    if trained and trained.settings.units == settings.units and units <= trained.units.keys():
        units = set(trained.units)
    return GraphCompiler(lexicon.spelled_in(units, name), Topology.create(settings, units))


def monophones_for_server(corpus: Corpus, server: GraphCompiler, lexicon_option: Path | None) -> GraphCompiler:
    """Make HMMs of a server's units, without their contexts. The corpus may bring words that the server lacks."""
    settings = server.topology.settings
    entries = server.lexicon.entries()
    if settings.units == "phones" and (lexicon_option or corpus.lexicon):
        extra, name = lexicon_for(corpus, settings, lexicon_option)
        extra = extra.spelled_in(server.topology.units, name)
        entries += [entry for entry in extra.entries() if not server.lexicon.find(entry[0])]
    lexicon = Lexicon.from_entries(entries)
    if not any(lexicon.find(word) for utterance in corpus.train for word in utterance.words):
        raise DsrError(f"corpus={corpus.name}: the server can spell none of its words; use another, or a lexicon")
    return GraphCompiler(lexicon, Topology.create(settings, server.topology.units))


def lexicon_for(
    corpus: Corpus,
    settings: TopologySettings,
    option: Path | None,
    new_words: NewWords = "garbage",
    language_model: str | None = None,
) -> NamedLexicon:
    """The lexicon to train with. It lists the words that it lacks. No test word goes into one that is made here."""
    counts = Counter(word for utterance in (*corpus.train, *corpus.dev) for word in utterance.words)
    if settings.units == "words" or not counts:
        if option:
            log.warning("%s is not used: whole words have no phones. topology=monophone uses it.", option)
        training_words = (word for utterance in corpus.train for word in utterance.words)
        return NamedLexicon(Lexicon.of_whole_words(training_words), "the transcripts")

    path = _lexicon_file(corpus, option)
    if path:
        named = NamedLexicon(Lexicon.from_file(path), str(path))
    else:
        source = cast(Source, str(option or corpus.lexicon or "auto"))
        named = NamedLexicon(default_lexicon(counts, source), "The CMU dictionary")
    if new_words != "garbage":
        words = [*counts, *_words_of(language_model if new_words == "pronounce" else None)]
        named = named._replace(lexicon=_with_new_words(named.lexicon, words, settings))
    _warn_of_unknown_words(named, counts)
    return named


def _words_of(language_model: str | None) -> list[str]:
    """Those of a language model's file, if they all fit one graph. A larger model is held to the lexicon instead."""
    if language_model in (None, LOOP, TRANSCRIPTS):
        return []
    try:
        words = Grammar.from_file(Path(str(language_model)), MAX_NGRAMS).words
    except DsrError:  # `grammar_for` reads it again, and names any fault
        return []
    return [word for word in words if word.lower() != UNKNOWN_WORD] if len(words) <= MAX_WORDS else []


def _with_new_words(lexicon: Lexicon, words: Iterable[str], settings: TopologySettings) -> Lexicon:
    """With pronunciations in its own units, made as for the words of a grammar."""
    spoken = (word for word in words if without_marks(word) == word)  # noises stay garbage
    unknown = sorted({lower(strip_punctuation(word)) for word in spoken if not lexicon.find(word)} - {""})
    if not unknown:
        return lexicon
    units = {unit for _, pronunciation in lexicon.entries() for unit in pronunciation}
    new = pronounce(unknown, lexicon, Topology.create(settings, units), max_made=len(unknown))
    log.info("%d new words have pronunciations.", len(new.pronunciations))
    if new.made:
        log.warning(
            "The pronunciations of %d words are guessed: %s", len(new.made), ", ".join(new.made[:_LISTED_WORDS])
        )
    return Lexicon(lexicon.pronunciations | new.pronunciations)


def _warn_of_unknown_words(named: NamedLexicon, counts: Counter[str]) -> None:
    unknown = [word for word, _ in counts.most_common() if not named.lexicon.find(word)]
    if not unknown:
        return
    listed = ", ".join(unknown[:_LISTED_WORDS])
    if len(unknown) > _LISTED_WORDS:
        listed += " ..."
    message = "%s lacks %d words of the transcripts. They are trained as garbage, and cannot be recognised: %s"
    log.warning(message, named.name, len(unknown), listed)


def grammar_for(corpus: Corpus, lexicon: Lexicon, language_model: str | None) -> Grammar:
    source = language_model or corpus.language_model or LOOP
    if source != TRANSCRIPTS:
        return Grammar.for_lexicon(source, lexicon)
    grammar = Grammar.from_transcripts((utterance.words for utterance in corpus.train), lexicon)
    grammar.check(lexicon, TRANSCRIPTS)
    return grammar
