"""Fits an HMM server's calibration, by trying development utterances under lists of commands and of near misses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dsr.console import log
from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.recognizer.hmm.calibration import GENERIC
from dsr.recognizer.hmm.server import HmmServer
from dsr.recognizer.hmm.verifier import Verdict

RIGHT_WEIGHT = 2.0
"""In fitting, a right trial counts as this many wrong ones: most of what is said to a device is meant for it."""
_PULL = 2.0  # of the weights towards their starting values; with few trials they hardly move
_STEPS = 200
_COMMANDS_PER_LIST = 50
_MAX_UTTERANCES = 300
_MIN_TRIALS = 5  # of either outcome
_PHRASE_WORDS = (1, 2, 4, 1, 3, 7)
_MIN_PHRASE_SECONDS = 0.35  # a lone "the" from the middle of a sentence is no command
_PAUSE_SECONDS = 0.5  # of an utterance's own silence, on each side of its phrases
_SUBSTITUTES = 6
_DROPPED_SHARE = 0.3  # of the near misses


class Spoken(NamedTuple):
    """An utterance's symbols (frame, field), and its words as the lexicon spells them. Without words it is noise."""

    symbols: np.ndarray
    words: tuple[str, ...]


class Trial(NamedTuple):
    verdict: Verdict
    is_right: bool


def calibrated(server: HmmServer, symbols: Sequence[np.ndarray], references: Sequence[Sequence[str]]) -> HmmServer:
    """Fit a server's calibration, starting from the one that it has.

    Args:
        server: If it has a phrase list or JSGF, the utterances are tried under that too.
        symbols: Each development utterance's, (frame, field).
        references: Each one's words. One without words counts as noise.

    Returns:
        The server with the new calibration, or as it was if the utterances say too little.
    """
    utterances = []
    for index in _spread(len(references)):
        spellings = tuple(server.lexicon.find(word) or "" for word in references[index])
        if all(spellings):
            utterances.append(Spoken(np.asarray(symbols[index], np.int64), spellings))
    try:
        cut = [phrase for utterance in utterances for phrase in phrases(server, utterance)]
        commands = [*utterances, *(cut[index] for index in _spread(len(cut)))]
        trials = list(list_trials(server, commands, np.random.default_rng(0)))
    except DsrError as error:  # such as a list too large for a multi-band graph; it must not cost a trained model
        log.warning("Confidences are not calibrated anew: %s", error)
        return server
    if server.grammar.is_rules:
        trials += _trials(server, utterances)

    are_right = [trial.is_right for trial in trials]
    if min(sum(are_right), are_right.count(False)) < _MIN_TRIALS:
        message = "Confidences are not calibrated anew: %d right and %d wrong development results say too little."
        log.info(message, sum(are_right), are_right.count(False))
        return server
    start = server.calibration or GENERIC
    weights = fitted_weights(start.weights, trials)
    return replace(server, calibration=replace(start, weights=weights, acoustic_scale=server.verifier_mixtures.scale))


def fitted_weights(weights: Sequence[float], trials: Sequence[Trial]) -> tuple[float, ...]:
    """Fit a calibration's weights by maximum likelihood, starting from `weights` and keeping near them.

    A trial says only whether its sentence was right as a whole, and not which of its words was wrong.
    """
    inputs = np.concatenate([trial.verdict.inputs for trial in trials])
    bonuses = np.concatenate([trial.verdict.bonuses for trial in trials])
    owner = np.repeat(np.arange(len(trials)), [len(trial.verdict.inputs) for trial in trials])
    right = np.array([trial.is_right for trial in trials])
    start = np.array(weights)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        surprises = np.logaddexp(0, -inputs @ weights - bonuses)
        totals = np.bincount(owner, surprises).clip(1e-9, 500)
        losses = np.where(right, RIGHT_WEIGHT * totals, -np.log(-np.expm1(-totals)))
        slopes = np.where(right, RIGHT_WEIGHT, -1 / np.expm1(totals))
        gradient = (slopes[owner] * np.expm1(-surprises)) @ inputs
        return losses.sum() + _PULL * np.square(weights - start).sum(), gradient + 2 * _PULL * (weights - start)

    return tuple(minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS}).x.tolist())


def verdict_of(server: HmmServer, symbols: np.ndarray) -> Verdict | None:
    """Decode a message under rules. Returns None unless it comes to one whole sentence."""
    decoder = server.new_command_decoder(is_message=True)
    decoder.push_symbols(symbols)
    verdict = decoder.verdict()
    return verdict if verdict and len(verdict.sentences) == 1 and verdict.sentences[0].is_complete else None


def list_trials(server: HmmServer, utterances: Sequence[Spoken], rng: np.random.Generator) -> Iterator[Trial]:
    """Deal the transcripts into lists, and try each utterance under its own list and under that list's near misses."""
    vocabulary = sorted({word for utterance in utterances for word in utterance.words})
    list_count = ceil_div(len(utterances), _COMMANDS_PER_LIST)
    for number in range(list_count):
        group = utterances[number::list_count]
        commands = {utterance.words for utterance in group} - {()}
        misses = {miss for words in sorted(commands) for miss in _near_misses(server, words, vocabulary, rng)}
        for sentences in (commands, misses - commands - {()}):
            if sentences:
                yield from _trials(server.with_grammar(sorted(map(" ".join, sentences))), group)


def phrases(server: HmmServer, utterance: Spoken) -> Iterator[Spoken]:
    """Cut an utterance into phrases of a few words, where a forced alignment puts them."""
    if len(utterance.words) < 2:
        return
    verdict = verdict_of(server.with_grammar([" ".join(utterance.words)]), utterance.symbols)
    words = verdict.sentences[0].words if verdict else []
    if tuple(word.text for word in words) != utterance.words:
        return
    frames_per_second = 1000 / server.frame_ms
    pause = round(_PAUSE_SECONDS * frames_per_second)
    before = utterance.symbols[: words[0].start * 3 // 4][:pause]
    after = utterance.symbols[(3 * words[-1].end + len(utterance.symbols)) // 4 :][-pause:]
    lengths = cycle(np.roll(_PHRASE_WORDS, len(words)))
    while words:
        length = next(lengths)
        phrase, words = words[:length], words[length:]
        if phrase[-1].end - phrase[0].start >= _MIN_PHRASE_SECONDS * frames_per_second:
            symbols = np.concatenate([before, utterance.symbols[phrase[0].start : phrase[-1].end], after])
            yield Spoken(symbols, tuple(word.text for word in phrase))


def _trials(server: HmmServer, utterances: Sequence[Spoken]) -> Iterator[Trial]:
    for utterance in utterances:
        if verdict := verdict_of(server, utterance.symbols):
            said = tuple(word.text for word in verdict.sentences[0].words if not word.is_garbage)
            yield Trial(verdict, said == utterance.words)


def _near_misses(
    server: HmmServer, words: tuple[str, ...], vocabulary: Sequence[str], rng: np.random.Generator
) -> list[tuple[str, ...]]:
    """Return the sentence without one of its words, or with others of a like length in its place."""
    sounds = server.lexicon.variants
    weights = np.array([len(sounds(word)[0]) ** 2 for word in words])  # the long words carry the meaning
    place = int(rng.choice(len(words), p=weights / weights.sum()))
    before, word, after = words[:place], words[place], words[place + 1 :]
    if len(words) > 1 and rng.random() < _DROPPED_SHARE:
        return [(*before, *after)]
    drawn = [vocabulary[index] for index in rng.permutation(len(vocabulary))[: 8 * _SUBSTITUTES]]
    others = [other for other in drawn if not set(sounds(other)) & set(sounds(word))]
    others.sort(key=lambda other: abs(len(sounds(other)[0]) - len(sounds(word)[0])))
    return [(*before, other, *after) for other in others[:_SUBSTITUTES]]


def _spread(count: int) -> range:
    """Return at most `_MAX_UTTERANCES` of so many indices."""
    return range(0, count, max(1, ceil_div(count, _MAX_UTTERANCES)))
