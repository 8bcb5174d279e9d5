"""Finds the acoustic scale, insertion penalty and stream weights that give the fewest errors on the development set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from torch import Tensor

from dsr.console import track
from dsr.recognizer.hmm.options import Decoding
from dsr.recognizer.hmm.server import HmmServer
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.search.builtin import BuiltinEngine
from dsr.training.hybrid.config import SearchSettings

Point = tuple[int, ...]
"""On the grid, from the start: the scale in quarter octaves, the penalty in halves, and each stream's weight."""
Scores = Callable[[tuple[float, ...]], Sequence[Tensor]]
"""From the weights of the streams that are added to the first, to each utterance's scores."""

_STEP_SIZES = (4, 2, 1)
_MAX_MOVES = 8
_FIRST_WEIGHT = 0.1
_WEIGHT_STEP = 0.025
_MAX_WEIGHT = 0.45


@dataclass(frozen=True)
class Tuning:
    decoding: Decoding
    stream_weights: tuple[float, ...]
    wer: float


def starting_point(settings: SearchSettings, typical_scale: float) -> Decoding:
    given = settings.model_dump(exclude_none=True)
    return Decoding.model_validate({"acoustic_scale": typical_scale, "insertion_penalty": 0.0} | given)


def tune(
    server: HmmServer,
    settings: SearchSettings,
    stream_weights: Sequence[float | None],
    scores: Scores,
    references: Sequence[Sequence[str]],
) -> Tuning:
    """A pattern search near the server's own values. Only those that are None in the settings are searched.

    The engine is builtin, which finds the same paths as k2, and sooner.
    """
    start = server.decoding
    scores = lru_cache(maxsize=2)(scores)

    def decoding_at(point: Point) -> Decoding:
        scale = start.acoustic_scale * 2 ** (point[0] / 4)
        penalty = start.insertion_penalty + point[1] / 2
        return start.model_copy(update={"acoustic_scale": scale, "insertion_penalty": penalty})

    def weights_at(point: Point) -> tuple[float, ...]:
        pairs = zip(stream_weights, point[2:], strict=True)
        return tuple(_stream_weight(steps) if given is None else given for given, steps in pairs)

    @cache
    def wer_at(point: Point) -> float:
        trial = replace(server, decoding=decoding_at(point), engine=BuiltinEngine())
        hypotheses = trial.search(scores(weights_at(point)))
        pairs = zip(references, hypotheses, strict=True)
        return error_rate([AlignedWords.compare(reference, hypothesis.split()) for reference, hypothesis in pairs])

    values = (settings.acoustic_scale, settings.insertion_penalty, *stream_weights)
    free_axes = [axis for axis, value in enumerate(values) if value is None]
    point = _search(wer_at, (0,) * len(values), free_axes)
    if None in stream_weights:
        # More axes also lead to more scales and penalties. A system without them is compared fairly only if these two
        # come from the same search as its own.
        point = _search(wer_at, (0, 0, *point[2:]), [axis for axis in free_axes if axis < 2])
    return Tuning(decoding_at(point), weights_at(point), wer_at(point))


def _stream_weight(steps: int) -> float:
    weight = _FIRST_WEIGHT + _WEIGHT_STEP * steps
    return round(min(_MAX_WEIGHT, max(0.0, weight)), 3)


def _search(cost: Callable[[Point], float], point: Point, axes: Sequence[int]) -> Point:
    for step_size in track(_STEP_SIZES, "tuning"):
        point = _descend(cost, point, axes, step_size)
    return point


def _descend(cost: Callable[[Point], float], point: Point, axes: Sequence[int], step_size: int) -> Point:
    for _ in range(_MAX_MOVES):
        neighbours = [_moved(point, axis, distance) for axis in axes for distance in (-step_size, step_size)]
        best = min([point, *neighbours], key=cost)
        if best == point:
            break
        point = best
    return point


def _moved(point: Point, axis: int, distance: int) -> Point:
    coordinates = list(point)
    coordinates[axis] += distance
    return tuple(coordinates)
