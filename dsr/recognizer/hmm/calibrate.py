"""Fits an HMM server's calibration, by trying development utterances under lists of commands."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from dsr.console import log
from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.recognizer.hmm.calibration import Calibration
from dsr.recognizer.hmm.server import HmmServer
from dsr.scoring.transcript import Word

_COMMANDS_PER_LIST = 50
_MAX_UTTERANCES = 300
_MIN_TRIALS = 5  # of either outcome
_PHRASE_WORDS = (1, 2, 3, 4)
_MIN_PHRASE_SECONDS = 0.35  # a lone "the" from the middle of a sentence is no command
_INVERTIBLE = Calibration(slope=0.1, bias=0.0)  # so flat that no score is lost to rounding


@dataclass(frozen=True)
class Spoken:
    """An utterance's symbols (frame, field), and its words as the lexicon spells them. Without words it is noise."""

    symbols: np.ndarray
    sentence: str


@dataclass(frozen=True)
class Trials:
    """The verification scores (trial,) of the results that were right, and of those that were wrong."""

    right: np.ndarray
    wrong: np.ndarray


def calibrated(server: HmmServer, symbols: Sequence[np.ndarray], references: Sequence[Sequence[str]]) -> HmmServer:
    """The server with a calibration from development utterances: their symbols (frame, field), and their words.

    An utterance with no words counts as noise. With too little data, the server is returned as it is.
    """
    utterances = [
        Spoken(np.asarray(symbols[index], np.int64), _in_lexicon(server, references[index]))
        for index in _spread(len(references))
    ]
    uncritical = replace(server, calibration=_INVERTIBLE, threshold=0.0)
    try:
        trials = _run_trials(uncritical, utterances)
        if len(trials.wrong) < _MIN_TRIALS:  # long sentences are never taken for one another, but commands are
            phrases = [phrase for utterance in utterances for phrase in _phrases(uncritical, utterance)]
            trials = _run_trials(uncritical, [phrases[index] for index in _spread(len(phrases))])
    except DsrError as error:  # such as a list too large for a multi-band graph; it must not cost a trained model
        log.warning("Confidences stay uncalibrated: %s", error)
        return server
    if min(len(trials.right), len(trials.wrong)) >= _MIN_TRIALS:
        calibration = Calibration.fit(trials.right, trials.wrong)
        if calibration.slope > 0:
            return replace(server, calibration=calibration)
    message = "Confidences stay uncalibrated: %d right and %d wrong results on the development set say too little."
    log.info(message, len(trials.right), len(trials.wrong))
    return server


def _spread(count: int) -> range:
    """At most `_MAX_UTTERANCES` of so many indices."""
    return range(0, count, max(1, ceil_div(count, _MAX_UTTERANCES)))


def _run_trials(server: HmmServer, utterances: Sequence[Spoken]) -> Trials:
    """The transcripts are dealt into lists. Each utterance is tried under its own list, and under one that lacks it."""
    commands = sorted({utterance.sentence for utterance in utterances if utterance.sentence})
    list_count = max(2, ceil_div(len(commands), _COMMANDS_PER_LIST))
    own_list = {command: number % list_count for number, command in enumerate(commands)}

    right = []
    wrong = []
    for number in range(min(list_count, len(commands))):
        under_list = server.with_grammar(commands[number::list_count])
        for index, utterance in enumerate(utterances):
            if own_list.get(utterance.sentence, index % list_count) not in (number, (number + 1) % list_count):
                continue
            transcript = under_list.decode_symbols(utterance.symbols)
            if not transcript.confidence:  # no words, or no whole sentence: no calibration would accept it
                continue
            score = math.log(transcript.confidence / (1 - transcript.confidence)) / _INVERTIBLE.slope
            if transcript == utterance.sentence:
                right.append(score)
            else:
                wrong.append(score)
    return Trials(np.array(right), np.array(wrong))


def _phrases(server: HmmServer, utterance: Spoken) -> list[Spoken]:
    """The utterance, cut into phrases of a few words where a forced alignment puts them. Noise stays whole."""
    if not utterance.sentence:
        return [utterance]
    aligned = server.with_grammar([utterance.sentence]).decode_symbols(utterance.symbols)
    if aligned != utterance.sentence:
        return []
    frames_per_second = 1000 / server.contract.frame_ms
    phrases = []
    for words in _groups(aligned.words):
        if words[-1].end - words[0].start >= _MIN_PHRASE_SECONDS:
            first = round(words[0].start * frames_per_second)
            end = round(words[-1].end * frames_per_second)
            phrases.append(Spoken(utterance.symbols[first:end], " ".join(word.text for word in words)))
    return phrases


def _groups(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    lengths = cycle(_PHRASE_WORDS)
    while words:
        length = next(lengths)
        yield words[:length]
        words = words[length:]


def _in_lexicon(server: HmmServer, words: Sequence[str]) -> str:
    """The sentence as the lexicon spells it. One with an unknown word is no command, and so becomes empty."""
    spellings = [server.lexicon.find(word) or "" for word in words]
    return " ".join(spellings) if all(spellings) else ""
