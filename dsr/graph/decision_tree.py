"""Phonetic decision trees, which give every triphone state, seen or not, one of a few tied states."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Literal, NamedTuple, get_args

import numpy as np

EDGE = ""  # the neighbour of a word's last phone, and of its first unless it sees across words

Side = Literal["left", "right"]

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
    """Is the neighbour on `side` one of `phones`? Each answer is a tied state or another question."""

    side: Side
    phones: tuple[str, ...]
    yes: "int | Question"
    no: "int | Question"


Node = int | Question
StoredNode = int | tuple[Side, Sequence[str], "StoredNode", "StoredNode"]


class Context(NamedTuple):
    """A monophone's state between two phones."""

    state: int
    left: str
    right: str


def resolve(node: Node, left: str, right: str) -> int:
    """Find the tied state that a tree gives between two phones."""
    while isinstance(node, Question):
        neighbour = left if node.side == "left" else right
        node = node.yes if neighbour in node.phones else node.no
    return node


def resolve_right(node: Node, right: str) -> Node:
    """Return what is left of a tree once the right neighbour is known."""
    if not isinstance(node, Question):
        return node
    if node.side == "right":
        return resolve_right(node.yes if right in node.phones else node.no, right)
    return node._replace(yes=resolve_right(node.yes, right), no=resolve_right(node.no, right))


def leaves(node: Node) -> list[int]:
    if isinstance(node, Question):
        return leaves(node.yes) + leaves(node.no)
    return [node]


def restore_node(stored: StoredNode) -> Node:
    if isinstance(stored, int):
        return stored
    side, phones, yes, no = stored
    return Question(side, tuple(phones), restore_node(yes), restore_node(no))


@dataclass
class _Cluster:
    """A node of a growing tree."""

    contexts: np.ndarray  # indices
    question: int = -1  # the index of the one that splits it best
    children: "tuple[_Cluster, _Cluster] | None" = None  # yes and no, once it is split


def grow_trees(
    contexts: Sequence[Context],
    frames: np.ndarray,
    statistics: np.ndarray,
    likelihood: Callable[[np.ndarray], np.ndarray],
    roots: Sequence[int],
    splits: int,
    min_frames: float,
) -> tuple[dict[int, Node], list[int]]:
    """Grow a tree for each monophone state in `roots`, and give each tied state's root, numbered from `roots[0]`.

    `frames` (context,) and `statistics` (context, statistic) describe the training data. Over all trees, the split
    that gains most `likelihood` is made first, until there are `splits` or none leaves `min_frames` on both sides.
    """
    questions = _questions(contexts)
    neighbours = {side: [getattr(context, side) for context in contexts] for side in get_args(Side)}
    answers = np.array([np.isin(neighbours[side], phones) for side, phones in questions])  # (question, context)
    splittable: list[tuple[float, int, _Cluster]] = []  # a heap, the greatest gain first
    tie_breaker = count()

    def new_cluster(members: np.ndarray) -> _Cluster:
        cluster = _Cluster(members)
        yes = answers[:, members].astype(np.float64)
        smaller_half = np.minimum(yes @ frames[members], (1 - yes) @ frames[members])
        allowed = np.flatnonzero(smaller_half >= min_frames)
        if len(allowed):
            pooled = statistics[members].sum(axis=0)
            pooled_yes = yes[allowed] @ statistics[members]
            gains = likelihood(pooled_yes) + likelihood(pooled - pooled_yes) - likelihood(pooled[None])
            if gains.max() > 0:
                cluster.question = allowed[gains.argmax()]
                heapq.heappush(splittable, (-gains.max(), next(tie_breaker), cluster))
        return cluster

    states = np.array([context.state for context in contexts])
    root_clusters = {root: new_cluster(np.flatnonzero(states == root)) for root in roots}
    for _ in range(splits):
        if not splittable:
            break
        *_, best = heapq.heappop(splittable)
        yes = answers[best.question, best.contexts]
        best.children = (new_cluster(best.contexts[yes]), new_cluster(best.contexts[~yes]))

    parents: list[int] = []

    def to_node(cluster: _Cluster, root: int) -> Node:
        if cluster.children is None:
            parents.append(root)
            return roots[0] + len(parents) - 1
        side, phones = questions[cluster.question]
        yes, no = cluster.children
        return Question(side, phones, to_node(yes, root), to_node(no, root))

    trees = {root: to_node(cluster, root) for root, cluster in root_clusters.items()}
    return trees, parents


def _questions(contexts: Sequence[Context]) -> list[tuple[Side, tuple[str, ...]]]:
    """List each phonetic class and each single phone, on either side."""
    phones = {EDGE} | {context.left for context in contexts} | {context.right for context in contexts}
    phone_sets = [tuple(members.split()) for members in _PHONETIC_CLASSES.values()]
    phone_sets += [(phone,) for phone in sorted(phones)]
    return [(side, phone_set) for side in get_args(Side) for phone_set in phone_sets]
