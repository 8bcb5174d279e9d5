"""Finds the acoustic scale, insertion penalty and stream weights that give the fewest errors on the development set."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from torch import Tensor

from dsr.console import track
from dsr.recognizer.hmm.server import Decoding, Server
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.search.builtin import BuiltinEngine
from dsr.storage import Tree
from dsr.training.config import SearchSettings

Point = tuple[int, ...]
Scores = Callable[[tuple[float, ...]], Sequence[Tensor]]
"""From the weights of the streams that are added to the first, to each utterance's scores."""

_STEPS = (4, 2, 1)  # in quarter octaves of the scale, in halves of the penalty, and in `_WEIGHT_STEP`s
_WEIGHT_STEP, _FIRST_WEIGHT, _MAX_WEIGHT = 0.025, 0.1, 0.45
_MAX_MOVES = 8


def starting_point(settings: SearchSettings, typical_scale: float) -> Decoding:
    given = settings.model_dump(exclude_none=True)
    return Decoding.model_validate({"acoustic_scale": typical_scale, "insertion_penalty": 0.0} | given)


def tune(
    server: Server,
    settings: SearchSettings,
    weights: Sequence[float | None],
    scores: Scores,
    references: Sequence[Sequence[str]],
) -> Tree:
    """The best `decoding` and `weights` near the server's, and their `wer`. Only values that are None are searched.

    The search is builtin, which finds the same paths as k2, and sooner.
    """
    start, scores = server.decoding, lru_cache(maxsize=2)(scores)

    def decoding_at(point: Point) -> Decoding:
        scale, penalty = start.acoustic_scale * 2 ** (point[0] / 4), start.insertion_penalty + point[1] / 2
        return start.model_copy(update={"acoustic_scale": scale, "insertion_penalty": penalty})

    def weights_at(point: Point) -> tuple[float, ...]:
        searched = (round(min(_MAX_WEIGHT, max(0.0, _FIRST_WEIGHT + _WEIGHT_STEP * steps)), 3) for steps in point[2:])
        return tuple(found if given is None else given for given, found in zip(weights, searched, strict=True))

    @cache
    def wer_at(point: Point) -> float:
        trial = replace(server, decoding=decoding_at(point), engine=BuiltinEngine())
        transcripts = trial.search(scores(weights_at(point)))
        return error_rate(
            [AlignedWords.compare(said, heard.split()) for said, heard in zip(references, transcripts, strict=True)]
        )

    free = [value is None for value in (settings.acoustic_scale, settings.insertion_penalty, *weights)]
    point = (0,) * len(free)
    for step in track(_STEPS, "tuning"):
        point = _descend(
            wer_at, point, [(axis, sign * step) for axis in np.flatnonzero(free).tolist() for sign in (-1, 1)]
        )
    return {"decoding": decoding_at(point).model_dump(), "weights": weights_at(point), "wer": wer_at(point)}


def _descend(cost: Callable[[Point], float], point: Point, moves: Sequence[tuple[int, int]]) -> Point:
    """A move is an axis and a distance along it."""
    for _ in range(_MAX_MOVES):
        best = min([point, *((*point[:axis], point[axis] + by, *point[axis + 1 :]) for axis, by in moves)], key=cost)
        if best == point:
            break
        point = best
    return point
