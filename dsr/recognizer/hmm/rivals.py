"""A word's rivals: the real words that may have been said in its place, and that would mean something else.

The free loop shows that a word fits badly. That "off" fits a little better than "on" matters more.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from dsr.graph.grammar import GARBAGE, Grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.default import cmu_dictionary
from dsr.graph.topology import Topology
from dsr.search.word_alignment import score_words

_MAX_ALTERNATIVES = 30  # a larger choice would cost more to try than the search itself
_ALTERNATIVE_WEIGHT = 0.5  # the calibration has already counted some of this doubt
_NEGLIGIBLE = 0.02  # of a rival's likelihood over the word's
_OPPOSITES = """
    on off; in out; up down; left right; yes no; start stop; go stop; open close shut; opened closed; raise lower;
    high low; higher lower; more less; fast slow; faster slower; hot cold; warmer cooler; brighter dimmer; plus minus;
    louder quieter; true false; first last; next previous; north south; east west; forward backward; upper lower;
    upstairs downstairs; inside outside; indoor outdoor; push pull; play pause; add remove; accept reject;
    lock unlock; load unload; mute unmute; do undo; safe unsafe; able unable; arm disarm; enable disable;
    connect disconnect; engage disengage; activate deactivate; increase decrease; ascend descend; inflate deflate;
    include exclude; import export; minimum maximum; do don't; is isn't; now not; clockwise counterclockwise
"""
_NUMBERS = """
    zero oh one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen
    eighteen nineteen twenty thirty forty fifty sixty seventy eighty ninety
"""
_ENGLISH = [(1.5, group.split()) for group in _OPPOSITES.split(";")] + [(0.02, _NUMBERS.split())]
"""Words that stand in each other's places, with the weight of one that the grammar does not allow there."""


class _Contest(NamedTuple):
    """The pronunciations of a word and then of its rivals, as `score_words` takes them."""

    states: np.ndarray
    transitions: np.ndarray
    offsets: np.ndarray
    firsts: np.ndarray  # (1 + rival,) each word's first pronunciation
    priors: dict[str, float]  # by rival, where the grammar does not allow it


class Rivals:
    """Weighs a word against its alternatives in the grammar, and in English against opposites and other numbers."""

    def __init__(self, grammar: Grammar, lexicon: Lexicon, topology: Topology, transitions: np.ndarray) -> None:
        """`transitions` are scaled log probabilities, (state, type)."""
        self._grammar = grammar
        self._lexicon = lexicon
        self._topology = topology
        self._transitions = transitions
        self._contests: dict[str, _Contest] = {}

    def posterior(self, sentence: Sequence[str], place: int, scores: np.ndarray) -> float:
        """Find the probability of a word against its rivals.

        Args:
            sentence: The words of a sentence of the grammar.
            place: Which of them.
            scores: Scaled log scores (frame, state) of the word, and of any silence beside it.
        """
        contest = self._contest(sentence[place])
        if not contest.priors:
            return 1.0
        silence = scores[:, self._topology.silence_states].max(axis=1)
        totals = score_words(scores, silence, contest.states, contest.transitions, contest.offsets)
        own, *others = np.maximum.reduceat(totals, contest.firsts).clip(min=-1e9)
        ratios = np.exp(np.minimum(np.subtract(others, own), 50))
        odds = 0.0
        for (rival, prior), ratio in zip(contest.priors.items(), ratios.tolist(), strict=True):
            if ratio > _NEGLIGIBLE:
                changed = [*sentence[:place], rival, *sentence[place + 1 :]]
                match = self._grammar.match([word for word in changed if word != GARBAGE])
                if not match.is_whole:
                    odds += prior * ratio
                elif not (tags := self._grammar.tags(sentence)) or tags != self._grammar.tags(match.labels):
                    odds += _ALTERNATIVE_WEIGHT * ratio
        return 1 / (1 + odds)

    def _contest(self, word: str) -> _Contest:
        if word in self._contests:
            return self._contests[word]
        priors = dict.fromkeys(sorted(self._alternatives.get(word, ())), 0.0)
        for prior, group in _ENGLISH:
            if word.lower() in group:
                priors |= {self._lexicon.find(other) or other: prior for other in group}
        own = self._lexicon.variants(word)
        sounds = {}
        for rival in priors:
            variants = self._lexicon.variants(rival) or _english().variants(rival)
            if usable := [
                units for units in variants if units not in own and set(units) <= self._topology.units.keys()
            ]:
                sounds[rival] = usable
        words = [own, *sounds.values()]
        chains = [np.concatenate(self._topology.hmms_of(units)) for variants in words for units in variants]
        states = np.concatenate(chains)
        offsets, firsts = np.cumsum([0, *map(len, chains)]), np.cumsum([0, *map(len, words[:-1])])
        contest = _Contest(
            states, self._transitions[states], offsets, firsts, {rival: priors[rival] for rival in sounds}
        )
        return self._contests.setdefault(word, contest)

    @cached_property
    def _alternatives(self) -> dict[str, set[str]]:
        """For each word, those that lead from the same place in the grammar to the same place."""
        spellings = [self._lexicon.find(word) for word in self._grammar.words]
        choices = defaultdict(list)
        for source, target, label, _ in self._grammar.arcs():
            if spelling := spellings[label]:
                choices[source, target].append(spelling)
        alternatives = defaultdict(set)
        for choice in choices.values():
            if 1 < len(choice) <= _MAX_ALTERNATIVES:
                for word in choice:
                    alternatives[word].update(choice)
        return {word: others for word, others in alternatives.items() if len(others) <= _MAX_ALTERNATIVES}


@cache
def _english() -> Lexicon:
    return cmu_dictionary(word for _, group in _ENGLISH for word in group)
