"""Utterance verification: a confidence for each word and sentence, and rejection where it is too low."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dsr.graph.grammar import GARBAGE, Meaning
from dsr.graph.graph import SKIP, TRANSITION_TYPES, BestPath, WordSpan
from dsr.graph.topology import Topology
from dsr.recognizer.hmm.calibration import UNTAGGED_BONUS, Calibration
from dsr.recognizer.hmm.evidence import PAUSE, Evidence, Examiner, SpokenWord
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.history import History
from dsr.recognizer.hmm.rivals import Rivals
from dsr.scoring.transcript import Command, Transcript, Unmatched, Word
from dsr.search.beam import Mixtures

DEFAULT_THRESHOLD = 0.4
"""Under a phrase list or JSGF. An n-gram model allows any sentence, so by default it rejects none."""
TRACE_OF_SPEECH = 2.0
"""Frames with more `History.speech` than this never give the result of silence."""
_CLEAR_SPEECH = 30.0  # in the same units; so much is never passed over as a noise
_FAINTEST_PHONE = 3.5  # a spoken phone's mean lead over silence; the sentences in a crowd's murmur have less
_FAINTNESS_PENALTY = 2.5  # for each unit below that
_LONE_WORD_PENALTY = 0.4  # noise passes for one word far more easily than for several
_CHANCES_PER_MS = 0.003  # of garbage: the longer it is, the likelier that some of it sounds like a command
_RIVAL_MARGIN_MS = 240  # a rival may reach so far into the pauses beside a word, as "unlock" does beside "lock"


class Sentence(NamedTuple):
    words: list[SpokenWord]
    """Their frames count from the start of the history."""
    meaning: Meaning
    is_complete: bool


class Verdict(NamedTuple):
    """The verifier's opinion of one reading of some frames."""

    sentences: list[Sentence]
    evidence: Evidence
    inputs: np.ndarray
    """The calibration's, (item, weight)."""
    bonuses: np.ndarray
    """Added to the items' log odds, (item,)."""
    posteriors: np.ndarray
    """Of the items against their rivals, (item,)."""
    confidences: list[float]
    """Each sentence's."""


@dataclass(frozen=True, eq=False)
class Verifier:
    search: GraphSearch
    topology: Topology
    mixtures: Mixtures
    calibration: Calibration
    threshold: float

    def new_history(self) -> History:
        return History(self.topology, self.mixtures, self.search.frame_ms)

    def judge(self, path: BestPath, history: History, end_frame: int) -> Transcript:
        """Verify the path that a search found through the history's frames before `end_frame`.

        Under rules they are accepted or rejected as one: all sentences must pass, and leave no speech unexplained.
        """
        is_rules = self.search.grammar.is_rules
        if is_rules and history.speech(history.start, end_frame) <= TRACE_OF_SPEECH:
            return Transcript()
        verdict = self.verdict(path, history, end_frame)
        if verdict is None:
            is_unexplained = is_rules and not (path.complete and path.labels(self.search.graph))
            return self._rejection(history, end_frame, [], None, 0.0) if is_unexplained else Transcript()

        probabilities = (self.calibration.probabilities(verdict.inputs) * verdict.posteriors).tolist()
        spoken = [word for sentence in verdict.sentences for word in sentence.words]
        words = {
            item.word: Word(spoken[item.word].text, *self._seconds(history, item.start, item.end), probability)
            for item, probability in zip(verdict.evidence.items, probabilities, strict=True)
            if item.word != PAUSE
        }
        confidence = min(verdict.confidences) if is_rules else fmean(word.confidence or 0 for word in words.values())
        if confidence < self.threshold:
            shares = self.calibration.probabilities(verdict.inputs, verdict.bonuses) * verdict.posteriors
            weakest = verdict.evidence.items[int(shares.argmin())]
            return self._rejection(history, end_frame, list(words.values()), words.get(weakest.word), confidence)

        commands = []
        for sentence, own_confidence in zip(verdict.sentences, verdict.confidences, strict=True):
            said = [word for word in sentence.words if not word.is_garbage]
            if is_rules and sentence.is_complete:
                text = " ".join(word.text for word in said)
                times = self._seconds(history, said[0].start, said[-1].end)
                commands.append(Command(text, sentence.meaning.tags, sentence.meaning.slots, own_confidence, *times))
        tags = [tag for command in commands for tag in command.tags]
        return Transcript(words.values(), tags, confidence, commands=commands)

    def verdict(self, path: BestPath, history: History, end_frame: int) -> Verdict | None:
        """Weigh the path's words, or return None if it has none."""
        sentences = self._sentences(path, history, end_frame)
        if not sentences:
            return None
        scores = history.scores()[: end_frame - history.start]
        gains = history.gains(history.start, end_frame)
        verdict = self._weigh(sentences, scores, gains)
        while len(verdict.sentences) > 1:  # the search makes a sentence of a cough, too
            weakest = int(np.argmin(verdict.confidences))
            doubtful = verdict.sentences[weakest].words
            if history.speech(history.start + doubtful[0].start, history.start + doubtful[-1].end) > _CLEAR_SPEECH:
                break
            without = self._weigh([*verdict.sentences[:weakest], *verdict.sentences[weakest + 1 :]], scores, gains)
            if min(without.confidences) <= min(verdict.confidences):
                break
            verdict = without
        return verdict

    @cached_property
    def _transitions(self) -> np.ndarray:
        """Scaled log probabilities (state, type), without silence's skip backwards."""
        transitions = np.array(self.mixtures.scale * self.search.transitions, np.float32).reshape(-1, TRANSITION_TYPES)
        transitions[[self.topology.skips.get(state) != SKIP for state in range(len(transitions))], SKIP] = -np.inf
        return transitions

    @cached_property
    def _examiner(self) -> Examiner:
        return Examiner(self.topology, self.search.lexicon, self._transitions, self.search.frame_ms)

    @cached_property
    def _rivals(self) -> Rivals:
        return Rivals(self.search.grammar, self.search.lexicon, self.topology, self._transitions)

    def _sentences(self, path: BestPath, history: History, end_frame: int) -> list[Sentence]:
        search = self.search
        graph = search.graph
        found = path.sentences(graph, end_frame) if search.grammar.is_rules else [path.words(graph, end_frame)]
        sentences = []
        for spans in found:
            words = self._spoken_words(spans, history.start)
            if not all(word.is_garbage for word in words):
                is_complete = path.complete or spans is not found[-1]
                sentences.append(Sentence(words, search.grammar.interpret([word.text for word in words]), is_complete))
        return sentences

    def _spoken_words(self, spans: Sequence[WordSpan], offset: int) -> list[SpokenWord]:
        """Name the words, and make one of each run of garbage phones."""
        kept = [span for span in spans if span.end > offset]  # a word may outlast the history
        words = []
        for text, group in groupby(kept, lambda span: self.search.vocabulary[span.word]):
            run = [SpokenWord(text, max(0, span.start - offset), span.end - offset) for span in group]
            words += [run[0]._replace(end=run[-1].end, is_garbage=True)] if text == GARBAGE else run
        return words

    def _weigh(self, sentences: list[Sentence], scores: np.ndarray, gains: np.ndarray) -> Verdict:
        """A sentence answers for its words, and for all pauses between the sentences on either side."""
        words = [word for sentence in sentences for word in sentence.words]
        evidence = self._examiner.examine(words, scores, gains)
        word_bonuses = [bonus for sentence in sentences for bonus in self._bonuses(sentence, evidence)]
        bonuses = np.array([0.0 if item.word == PAUSE else word_bonuses[item.word] for item in evidence.items])
        inputs = self.calibration.inputs(evidence)
        by_word = self._posteriors(sentences, scores)
        posteriors = np.array([1.0 if item.word == PAUSE else by_word[item.word] for item in evidence.items])
        probabilities = self.calibration.probabilities(inputs, bonuses) * posteriors

        starts = np.array([item.start for item in evidence.items])
        firsts = [0, *(sentence.words[-1].end for sentence in sentences[:-1])]
        ends = [*(sentence.words[0].start for sentence in sentences[1:]), len(scores)]
        confidences = [
            float(probabilities[(starts >= first) & (starts < end)].prod()) if sentence.is_complete else 0.0
            for sentence, first, end in zip(sentences, firsts, ends, strict=True)
        ]
        return Verdict(sentences, evidence, inputs, bonuses, posteriors, confidences)

    def _bonuses(self, sentence: Sentence, evidence: Evidence) -> list[float]:
        """Return what the sentence as a whole adds to each word's log odds."""
        said = [word for word in sentence.words if not word.is_garbage]
        phones = sum(min(map(len, self.search.lexicon.variants(word.text))) for word in said)
        is_own = [said[0].start <= item.start < said[-1].end for item in evidence.items]
        faintness = max(0.0, _FAINTEST_PHONE - float(evidence.over_silence[is_own].sum()) / phones)
        garbage_ms = self.search.frame_ms * sum(word.end - word.start for word in sentence.words if word.is_garbage)
        penalty = _FAINTNESS_PENALTY * faintness + math.log1p(_CHANCES_PER_MS * garbage_ms)
        penalty += _LONE_WORD_PENALTY * (len(said) == 1)
        tagged = sentence.meaning.tagged
        return [UNTAGGED_BONUS * (any(tagged) and not is_tagged) - penalty for is_tagged in tagged]

    def _posteriors(self, sentences: Sequence[Sentence], scores: np.ndarray) -> list[float]:
        """Return each word's probability against its rivals. Under n-grams the search has already weighed those."""
        words = [word for sentence in sentences for word in sentence.words]
        margin = _RIVAL_MARGIN_MS // self.search.frame_ms
        earliest = iter([0, *(word.end for word in words)])
        latest = iter([*(word.start for word in words[1:]), len(scores)])
        posteriors = []
        for sentence in sentences:
            texts = [word.text for word in sentence.words]
            for place, word in enumerate(sentence.words):
                around = scores[max(word.start - margin, next(earliest)) : min(word.end + margin, next(latest))]
                has_rivals = self.search.grammar.is_rules and sentence.is_complete and not word.is_garbage
                posteriors.append(self._rivals.posterior(texts, place, around) if has_rivals else 1.0)
        return posteriors

    def _rejection(
        self, history: History, end_frame: int, words: Sequence[Word], weakest: Word | None, confidence: float
    ) -> Transcript:
        (sounding,) = (history.gains(history.start, end_frame) > 0).nonzero()
        times = [time for word in words for time in (word.start, word.end)]
        if len(sounding):
            times += self._seconds(history, int(sounding[0]), int(sounding[-1]) + 1)
        nearest = " ".join(word.text for word in words)
        speech = Unmatched(min(times), max(times), nearest, weakest.text if weakest else None, confidence)
        return Transcript(confidence=confidence, rejected=True, unmatched=[speech])

    def _seconds(self, history: History, start: int, end: int) -> tuple[float, float]:
        frame_ms = self.search.frame_ms
        return (history.start + start) * frame_ms / 1000, (history.start + end) * frame_ms / 1000
