"""Finds the acoustic scale and the insertion penalty that give the fewest errors on the development set."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from torch import Tensor

from dsr.console import track
from dsr.recognizer.server import Decoding, Server
from dsr.scoring.wer import Scored, error_rate
from dsr.search.builtin import BuiltinEngine
from dsr.training.config import SearchSettings

Point = tuple[int, int]

_STEPS = (4, 2, 1)  # in quarter octaves of the scale, and in halves of the penalty
_MAX_MOVES = 8


def starting_point(settings: SearchSettings, typical_scale: float) -> Decoding:
    given = settings.model_dump(exclude_none=True)
    return Decoding.model_validate({"acoustic_scale": typical_scale, "insertion_penalty": 0.0} | given)


def tune(
    server: Server, settings: SearchSettings, scores: Sequence[Tensor], references: Sequence[Sequence[str]]
) -> tuple[Decoding, float]:
    """The best settings near the server's, and their WER. Values that `settings` fixes stay.

    The search is builtin, which finds the same paths as k2, and sooner.
    """
    start = server.decoding

    def decoding_at(point: Point) -> Decoding:
        scale, penalty = start.acoustic_scale * 2 ** (point[0] / 4), start.insertion_penalty + point[1] / 2
        return start.model_copy(update={"acoustic_scale": scale, "insertion_penalty": penalty})

    @cache
    def wer_at(point: Point) -> float:
        transcripts = replace(server, decoding=decoding_at(point), engine=BuiltinEngine()).search(scores)
        return error_rate(
            [Scored.compare(said, heard.split()) for said, heard in zip(references, transcripts, strict=True)]
        )

    axes = [(1, 0)] * (settings.acoustic_scale is None) + [(0, 1)] * (settings.insertion_penalty is None)
    point = (0, 0)
    for step in track(_STEPS, "tuning"):
        point = _descend(wer_at, point, [(sign * step * x, sign * step * y) for x, y in axes for sign in (-1, 1)])
    return decoding_at(point), wer_at(point)


def _descend(cost: Callable[[Point], float], point: Point, moves: Sequence[Point]) -> Point:
    for _ in range(_MAX_MOVES):
        best = min([point, *((point[0] + x, point[1] + y) for x, y in moves)], key=cost)
        if best == point:
            break
        point = best
    return point
