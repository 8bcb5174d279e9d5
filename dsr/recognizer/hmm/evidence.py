"""The evidence for and against a hypothesis: its words and pauses, aligned and set beside the free loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dsr.graph.graph import TRANSITION_TYPES
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import Topology
from dsr.search.free_loop import strongest_run
from dsr.search.sparse_frames import log_scores
from dsr.search.word_alignment import align_word, score_words

PAUSE = -1
FRAME_FEATURES = 12
SUMMARY_FEATURES = 9
_WINDOW_MS = 600  # of a long pause, this much counts at each word, and as much where it sounds most like speech
_NATS = 3.0  # scores are divided by this, which brings them near 1


class Item(NamedTuple):
    """A stretch of frames that is judged as one: a word, or some of a pause."""

    word: int  # its place in the hypothesis, or PAUSE
    start: int
    end: int


class SpokenWord(NamedTuple):
    text: str
    start: int
    end: int
    is_garbage: bool = False


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the verifier knows of a hypothesis. Its frames are those of the items, one after another."""

    items: list[Item]
    summaries: np.ndarray
    """(item, SUMMARY_FEATURES), which mean the same for any model."""
    frames: np.ndarray
    """(frame, FRAME_FEATURES)."""
    units: np.ndarray
    """The hypothesis's phone in each frame, as in `Topology.unit_numbers`, (frame,)."""
    heard: np.ndarray
    """The likelihood of each phone over that of the best, (frame, unit). Silence is the first."""
    over_silence: np.ndarray
    """The log likelihood ratio of each item to silence, (item,)."""

    @property
    def lengths(self) -> np.ndarray:
        return np.array([item.end - item.start for item in self.items])


class _Chain(NamedTuple):
    """A pronunciation as one left-to-right HMM."""

    states: np.ndarray  # (position,)
    transitions: np.ndarray  # (position, type)


class Examiner:
    """Gathers the evidence for any hypothesis of one model. Scores and `transitions` (state, type) are scaled."""

    def __init__(self, topology: Topology, lexicon: Lexicon, transitions: np.ndarray, frame_ms: int) -> None:
        self._topology = topology
        self._lexicon = lexicon
        self._transitions = transitions
        self._frame_ms = frame_ms
        self._chains: dict[tuple[str, ...], list[_Chain]] = {}

    def examine(self, words: Sequence[SpokenWord], scores: np.ndarray, gains: np.ndarray) -> Evidence:
        """Gather the evidence for a hypothesis.

        Args:
            words: Its words, of which at least one is not garbage. Their frames index `scores`.
            scores: Scaled log scores (frame, state).
            gains: The free loop's gains over silence, (frame,).
        """
        items = self._items(words, gains)
        picked = np.concatenate([np.arange(item.start, item.end) for item in items])
        bounds = np.cumsum([0, *(item.end - item.start for item in items)])
        scores, gains = scores[picked], gains[picked]
        by_unit = np.maximum.reduceat(scores[:, self._unit_order], self._unit_starts, axis=1)
        silence = by_unit[:, 0]
        best = by_unit.max(axis=1)

        states = np.zeros(len(picked), np.int64)
        costs = np.zeros(len(picked), np.float32)
        for item, start, end in zip(items, bounds, bounds[1:], strict=False):
            if item.word != PAUSE:
                chains = self._chains_of(words, item.word)
                paths = [align_word(scores[start:end], *chain) for chain in chains]
                chosen = max(range(len(paths)), key=lambda index: paths[index][2])
                positions, costs[start:end], _ = paths[chosen]
                states[start:end] = chains[chosen].states[positions]

        rows = np.arange(len(picked))
        units = self._unit_of_state[states]
        in_word = units > 0
        own = np.where(in_word, scores[rows, states], silence)
        lead = silence + gains - own - costs  # of the free loop over the hypothesis
        is_first = np.zeros(len(picked), bool)
        is_first[bounds[:-1]] = True
        differences = [best - own, lead, best - by_unit[rows, units], own - silence, gains, own, best, costs]
        flags = [in_word, is_first, np.diff(states, prepend=0) != 0, np.diff(units, prepend=0) != 0]
        frames = np.stack([*(values / _NATS for values in differences), *flags], axis=1, dtype=np.float32)

        over_silence = np.add.reduceat(own - silence, bounds[:-1])
        summaries = self._summaries(bounds, in_word, lead, best - own, over_silence)
        return Evidence(items, summaries, frames, units, np.exp(by_unit - best[:, None]), over_silence)

    def _summaries(
        self, bounds: np.ndarray, in_word: np.ndarray, lead: np.ndarray, shortfall: np.ndarray, over_silence: np.ndarray
    ) -> np.ndarray:
        """Sum up each item's frames. Pauses have the first two columns, and words the others."""
        starts = bounds[:-1]
        is_word = in_word[starts]
        tenths = np.diff(bounds) * self._frame_ms / 100
        deficits = np.log1p([strongest_run(lead[start:end]) / _NATS for start, end in pairwise(bounds)])
        shortfalls = np.add.reduceat(shortfall, starts) / _NATS
        ones = np.ones(len(starts))
        of_words = [
            ones,
            deficits,
            np.log1p(shortfalls / (tenths + 1)),
            np.arcsinh(over_silence / _NATS),
            np.log(tenths),
            ones * np.log1p(shortfalls[is_word].sum() / (tenths[is_word].sum() + 1)),  # high for all words in noise
            ones / is_word.sum(),  # a word that is said alone has no others to vouch for it
        ]
        return np.column_stack([~is_word, deficits * ~is_word, *(column * is_word for column in of_words)])

    def _items(self, words: Sequence[SpokenWord], gains: np.ndarray) -> list[Item]:
        """List the words and the pauses around them. What is taken for garbage is not judged."""
        items = []
        end = 0
        for place, word in enumerate(words):
            items += self._pause(end, word.start, gains)
            if not word.is_garbage:
                items.append(Item(place, word.start, word.end))
            end = word.end
        return items + self._pause(end, len(gains), gains)

    def _pause(self, start: int, end: int, gains: np.ndarray) -> list[Item]:
        """Choose the parts of a pause to judge, so that its length changes little."""
        window = max(1, _WINDOW_MS // self._frame_ms)
        if end - start <= 2 * window:
            return [Item(PAUSE, start, end)] if end > start else []
        sums = np.convolve(gains[start:end].clip(min=0), np.ones(window), "valid")
        loudest = start + int(sums.argmax())
        first, last = Item(PAUSE, start, start + window), Item(PAUSE, end - window, end)
        if loudest < first.end:
            return [first._replace(end=loudest + window), last._replace(start=max(last.start, loudest + window))]
        if loudest + window > last.start:
            return [first, last._replace(start=loudest)]
        return [first, Item(PAUSE, loudest, loudest + window), last]

    def _chains_of(self, words: Sequence[SpokenWord], place: int) -> list[_Chain]:
        word = words[place]
        before: tuple[str, ...] = ()
        if self._topology.across_words and place and words[place - 1].end == word.start:
            before = tuple(units[-1] for units in self._lexicon.variants(words[place - 1].text))[:1]
        key = (*before, word.text)
        if key not in self._chains:
            variants = [self._topology.hmms_of([*before, *units]) for units in self._lexicon.variants(word.text)]
            states = [np.concatenate(hmms[len(before) :]) for hmms in variants]
            self._chains[key] = [_Chain(chain, self._transitions[chain]) for chain in states]
        return self._chains[key]

    @cached_property
    def _unit_of_state(self) -> np.ndarray:
        return np.array(self._topology.unit_numbers)

    @cached_property
    def _unit_order(self) -> np.ndarray:
        return np.argsort(self._unit_of_state, kind="stable")

    @cached_property
    def _unit_starts(self) -> np.ndarray:
        return np.searchsorted(self._unit_of_state[self._unit_order], np.arange(len(self._topology.units) + 1))


def compile_kernels() -> None:
    """Have numba compile what silence never comes to."""
    scores = np.zeros((1, 1), np.float32)
    align_word(scores, np.zeros(1, np.int64), np.zeros((1, TRANSITION_TYPES), np.float32))
    log_scores(np.zeros((1, 1), np.int32), scores + 1, scores + 1, True)
    score_words(scores, scores[0], np.zeros(1, np.int64), np.zeros((1, TRANSITION_TYPES), np.float32), np.arange(2))
    strongest_run(scores[0])
