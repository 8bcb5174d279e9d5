"""Fits an HMM server's calibration, by trying development utterances under lists of commands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsr.console import log
from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.recognizer.hmm.calibration import Calibration
from dsr.recognizer.hmm.server import HmmServer

_COMMANDS_PER_LIST = 50
_MAX_UTTERANCES = 300
_MIN_TRIALS = 5  # of either outcome
_INVERTIBLE = Calibration(slope=0.1, bias=0.0)  # so flat that no score is lost to rounding


@dataclass(frozen=True)
class Trials:
    """The verification scores (trial,) of the results that were right, and of those that were wrong."""

    right: np.ndarray
    wrong: np.ndarray


def calibrated(server: HmmServer, symbols: Sequence[np.ndarray], references: Sequence[Sequence[str]]) -> HmmServer:
    """The server with a calibration from development utterances: their symbols (frame, field), and their words.

    An utterance with no words counts as noise. With too little data, the server is returned as it is.
    """
    try:
        trials = _run_trials(server, symbols, references)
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


def _run_trials(server: HmmServer, symbols: Sequence[np.ndarray], references: Sequence[Sequence[str]]) -> Trials:
    """The transcripts are dealt into lists. Each utterance is tried under its own list, and under one that lacks it."""
    chosen = range(0, len(references), max(1, ceil_div(len(references), _MAX_UTTERANCES)))
    sentences = {index: _in_lexicon(server, references[index]) for index in chosen}
    commands = sorted(set(filter(None, sentences.values())))
    list_count = max(2, ceil_div(len(commands), _COMMANDS_PER_LIST))
    own_list = {command: number % list_count for number, command in enumerate(commands)}
    uncritical = replace(server, calibration=_INVERTIBLE, threshold=0.0)

    right = []
    wrong = []
    for number in range(min(list_count, len(commands))):
        under_list = uncritical.with_grammar(commands[number::list_count])
        for index, sentence in sentences.items():
            if own_list.get(sentence, index % list_count) not in (number, (number + 1) % list_count):
                continue
            transcript = under_list.decode_symbols(np.asarray(symbols[index], np.int64))
            if not transcript.confidence:  # no words, or no whole sentence: no calibration would accept it
                continue
            score = math.log(transcript.confidence / (1 - transcript.confidence)) / _INVERTIBLE.slope
            if transcript == sentence:
                right.append(score)
            else:
                wrong.append(score)
    return Trials(np.array(right), np.array(wrong))


def _in_lexicon(server: HmmServer, words: Sequence[str]) -> str:
    """The sentence as the lexicon spells it. One with an unknown word is no command, and so becomes empty."""
    spellings = [server.lexicon.find(word) or "" for word in words]
    return " ".join(spellings) if all(spellings) else ""
