"""Phonetic decision trees, which give every triphone state, seen or not, one of a few tied states."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal, NamedTuple

import numpy as np

EDGE = ""  # the neighbour of a word's first and last phone

_PHONETIC_CLASSES = {
    "vowel": "AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW",
    "front": "AE EH EY IH IY Y",
    "central": "AH ER",
    "back": "AA AO OW UH UW W",
    "high": "IH IY UH UW",
    "mid": "AH EH ER EY OW",
    "low": "AA AE AO AW AY",
    "round": "AO OW OY UH UW W",
    "ends front": "AY EY IY OY Y",
    "ends back": "AW OW UW W",
    "stop": "B D G K P T",
    "voiced stop": "B D G",
    "voiceless stop": "K P T",
    "fricative": "DH F HH S SH TH V Z ZH",
    "sibilant": "CH JH S SH Z ZH",
    "weak fricative": "DH F TH V",
    "nasal": "M N NG",
    "liquid": "L R",
    "rhotic": "ER R",
    "approximant": "L R W Y",
    "labial": "B F M P V W",
    "alveolar": "D L N S T Z",
    "coronal": "CH D DH JH L N R S SH T TH Z ZH",
    "palatal": "CH JH SH Y ZH",
    "velar": "G K NG",
    "voiceless": "CH F HH K P S SH T TH",
    "voiced obstruent": "B D DH G JH V Z ZH",
}


class Question(NamedTuple):
    """Is the neighbour on `side` one of `phones`? Each answer is a state or another question."""

    side: Literal["left", "right"]
    phones: tuple[str, ...]
    yes: Any
    no: Any


Node = int | Question


class Context(NamedTuple):
    """A monophone's state between two phones."""

    state: int
    left: str
    right: str


def resolve(node: Node, left: str, right: str) -> int:
    while isinstance(node, Question):
        node = node.yes if (left if node.side == "left" else right) in node.phones else node.no
    return node


def leaves(node: Node) -> list[int]:
    return [*leaves(node.yes), *leaves(node.no)] if isinstance(node, Question) else [node]


def node_from_tree(tree: Any) -> Node:
    if isinstance(tree, int):
        return tree
    side, phones, yes, no = tree
    return Question(side, tuple(phones), node_from_tree(yes), node_from_tree(no))


@dataclass
class _Cluster:
    members: np.ndarray  # indices of contexts
    question: tuple[Literal["left", "right"], tuple[str, ...]] | None = None
    halves: list["_Cluster"] = field(default_factory=list)


def grow_trees(
    contexts: Sequence[Context],
    frames: np.ndarray,
    statistics: np.ndarray,
    likelihood: Callable[[np.ndarray], np.ndarray],
    roots: Sequence[int],
    splits: int,
    min_frames: float,
) -> tuple[dict[int, Node], list[int]]:
    """A tree for each monophone state in `roots`, and the root of each tied state. They are numbered from `roots[0]`.

    `frames` (context,) and `statistics` (context, statistic) describe the training data. Over all trees, the split
    that gains most `likelihood` is made first, until there are `splits` or none leaves `min_frames` on both sides.
    """
    phones = sorted({EDGE} | {phone for context in contexts for phone in context[1:]})
    sets = [tuple(members.split()) for members in _PHONETIC_CLASSES.values()] + [(phone,) for phone in phones]
    sides: tuple[Literal["left", "right"], ...] = ("left", "right")
    questions = [(side, members) for side in sides for members in sets]
    answers = np.array(
        [np.isin([getattr(context, side) for context in contexts], members) for side, members in questions]
    )
    queue: list[tuple[float, int, int, _Cluster]] = []
    arrivals = count()

    def cluster(members: np.ndarray) -> _Cluster:
        new, yes = _Cluster(members), answers[:, members].astype(np.float64)
        allowed = np.minimum(yes @ frames[members], (1 - yes) @ frames[members]) >= min_frames
        if allowed.any():
            whole, part = statistics[members].sum(axis=0), yes[allowed] @ statistics[members]
            gains = likelihood(part) + likelihood(whole - part) - likelihood(whole[None])
            if gains.max() > 0:
                heapq.heappush(queue, (-gains.max(), next(arrivals), np.flatnonzero(allowed)[gains.argmax()], new))
        return new

    states = np.array([context.state for context in contexts])
    clusters = {root: cluster(np.flatnonzero(states == root)) for root in roots}
    for _ in range(splits):
        if not queue:
            break
        *_, question, best = heapq.heappop(queue)
        yes = answers[question, best.members]
        best.question, best.halves = questions[question], [cluster(best.members[yes]), cluster(best.members[~yes])]

    parents: list[int] = []

    def freeze(node: _Cluster, root: int) -> Node:
        if node.question:
            return Question(*node.question, *(freeze(half, root) for half in node.halves))
        parents.append(root)
        return roots[0] + len(parents) - 1

    return {root: freeze(node, root) for root, node in clusters.items()}, parents
