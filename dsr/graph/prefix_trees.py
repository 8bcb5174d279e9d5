"""Composes the lexicon with a grammar in plain Python: the words that leave each node become a lexical prefix tree."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dsr.graph.acceptor import BACKOFF, Acceptor
from dsr.graph.graph import NO_WORD, SILENCE_COST, Boundary
from dsr.graph.hmm_graph import HmmGraph, HmmGraphBuilder, too_many_arcs
from dsr.graph.topology import Hmm


class _Leaf(NamedTuple):
    """One pronunciation of a grammar's arc."""

    hmms: tuple[Hmm, ...]
    word: int
    target: int
    weight: float


class _Branch(NamedTuple):
    """An arc of a tree, but for its source."""

    target: int
    hmm: Hmm
    weight: float
    word: int


def prefix_tree_graph(
    grammar: Acceptor, word_hmms: Sequence[Sequence[tuple[Hmm, ...]]], silences: Sequence[Hmm], max_arcs: int
) -> HmmGraph:
    """L o G, where `word_hmms` has the HMMs of each pronunciation of each of the grammar's words.

    The grammar's nodes keep their numbers, and need not be deterministic. Weights are pushed towards the roots (the
    language model look-ahead), and a word's label comes as soon as its branch is its own. For "tea" with the weight -1
    and "two" with -3:

        node --T, -1--> o --IY, 0, tea--> its target
                        '--UW, -2, two--> its target
    """
    node_count = len(grammar.final)
    trees = _TreeBuilder(node_count, max_arcs)
    leaves: list[list[_Leaf]] = [[] for _ in range(node_count)]
    backoffs: dict[int, tuple[int, float]] = {}
    for source, target, word, weight in grammar.arcs():
        if word == BACKOFF:
            backoffs[source] = (target, weight)
        else:
            leaves[source] += [_Leaf(hmms, word, target, weight) for hmms in word_hmms[word]]
    root_branches = [trees.add_tree(node_leaves) for node_leaves in leaves]

    final_weights = {}
    for node in range(node_count):
        for silence in silences:
            trees.add_arc(node, _Branch(node, silence, -SILENCE_COST, NO_WORD), Boundary.SILENCE)
        # The graph has no epsilons, so a node also gets the roots' arcs of all the nodes that it backs off to.
        final_weights[node] = -math.inf
        for other, backoff_weight in _backoff_chain(node, backoffs):
            for branch in root_branches[other]:
                trees.add_arc(node, branch, Boundary.WORD, backoff_weight)
            final_weights[node] = max(final_weights[node], backoff_weight + float(grammar.final[other]))
    return trees.builder.finish(final_weights)


def _backoff_chain(node: int, backoffs: dict[int, tuple[int, float]]) -> Iterator[tuple[int, float]]:
    """The node and each that it backs off to, with the weight of getting there."""
    total = 0.0
    yield node, total
    while node in backoffs:
        node, weight = backoffs[node]
        total += weight
        yield node, total


class _TreeBuilder:
    def __init__(self, nodes: int, max_arcs: int) -> None:
        self.builder = HmmGraphBuilder(nodes)
        self._max_arcs = max_arcs
        self._tails: dict[tuple[Hmm, int], int] = {}  # the node whose one arc has this HMM and target

    def add_arc(self, source: int, branch: _Branch, boundary: Boundary, extra_weight: float = 0.0) -> None:
        if self.builder.arc_count >= self._max_arcs:
            raise too_many_arcs(self._max_arcs)
        self.builder.add_arc(source, branch.target, branch.hmm, branch.weight + extra_weight, boundary, branch.word)

    def add_tree(self, leaves: list[_Leaf]) -> list[_Branch]:
        """Add all of a tree but the arcs that leave its root, and return those."""
        forks: list[tuple[int, list[_Leaf], int]] = []
        root_branches = self._branches(leaves, 0, 0.0, forks)
        while forks:
            node, sharing, depth = forks.pop()
            weight_so_far = max(leaf.weight for leaf in sharing)
            for branch in self._branches(sharing, depth, weight_so_far, forks):
                self.add_arc(node, branch, Boundary.NONE)
        return root_branches

    def _branches(
        self, leaves: list[_Leaf], depth: int, weight_so_far: float, forks: list[tuple[int, list[_Leaf], int]]
    ) -> list[_Branch]:
        """The arcs after `depth` HMMs that all the leaves share. Nodes that several go on through join `forks`."""
        alone = []
        by_hmm = defaultdict(list)
        for leaf in leaves:
            if depth == len(leaf.hmms) - 1:
                alone.append(leaf)
            else:
                by_hmm[leaf.hmms[depth]].append(leaf)

        branches = []
        for hmm, sharing in by_hmm.items():
            if len(sharing) == 1:
                alone += sharing
                continue
            node = self.builder.add_node()
            forks.append((node, sharing, depth + 1))
            branches.append(_Branch(node, hmm, max(leaf.weight for leaf in sharing) - weight_so_far, NO_WORD))
        for leaf in alone:
            tail = self._add_tail(leaf.hmms[depth + 1 :], leaf.target)
            branches.append(_Branch(tail, leaf.hmms[depth], leaf.weight - weight_so_far, leaf.word))
        return branches

    def _add_tail(self, hmms: tuple[Hmm, ...], target: int) -> int:
        """The node from which the HMMs lead to `target`. Words that end alike share their nodes."""
        for hmm in reversed(hmms):
            if (hmm, target) not in self._tails:
                node = self.builder.add_node()
                self.add_arc(node, _Branch(target, hmm, 0.0, NO_WORD), Boundary.NONE)
                self._tails[hmm, target] = node
            target = self._tails[hmm, target]
        return target
