"""Turns a network of rules into an epsilon-free acceptor, which is deterministic unless that would make it large."""

import math
from collections import defaultdict
from pathlib import Path

from dsr.errors import DsrError
from dsr.graph.acceptor import Acceptor, Arc
from dsr.graph.grammars.network import FINAL_NODE, START_NODE, RuleNetwork, Trail
from dsr.graph.limits import GrammarLimits

_Subset = tuple[tuple[int, float], ...]
"""Nodes of the network, each with its residual weight."""

_MAX_GROWTH = 10  # of the work, over the network's size, before determinisation is given up
_MIN_WORK = 2_000
_DECIMALS = 6  # residual weights that agree so far are the same


def determinise(network: RuleNetwork, path: Path, limits: GrammarLimits) -> Acceptor:
    """The acceptor of the network's sentences, each with the weight of its best path. No arc enters its start.

    Weighted determinisation need not end: in `(a | b)* x | (a | b | c)* y` the two loops' weights drift apart for ever.
    Then only the epsilons are removed.
    """
    patience = min(limits.expansion, _MAX_GROWTH * len(network.arcs) + _MIN_WORK)
    acceptor = _subset_construction(network, patience, merge=True)
    acceptor = acceptor or _subset_construction(network, limits.expansion, merge=False)
    if acceptor is None:
        raise DsrError(
            f"{path}: its options and repeats come to over {limits.expansion:,} arcs, which is the limit; "
            "use fewer of them"
        )
    if not acceptor.words:
        raise DsrError(f"{path}: the grammar allows no sentence with a word in it; add one")
    return acceptor


def _subset_construction(network: RuleNetwork, max_work: int, merge: bool) -> Acceptor | None:
    """None once `max_work` arcs have been followed. Without `merge`, each subset is a single node."""
    shortcuts = _Shortcuts(network)
    subsets: list[_Subset] = [((START_NODE, 0.0),)]
    numbers = {subsets[0]: 0}
    word_numbers: dict[int, int] = {}
    arcs: list[Arc] = []
    final = []
    work = 0
    for source, subset in enumerate(subsets):  # the list grows meanwhile
        closure = network.epsilon_closure({node: Trail(residual) for node, residual in subset})
        final.append(closure[FINAL_NODE].score if FINAL_NODE in closure else -math.inf)

        reached: dict[int, dict[int, float]] = defaultdict(dict)  # by word, each node's best score
        for node, trail in closure.items():
            word_arcs = network.word_arcs.get(node, ())
            work += len(word_arcs) + len(network.epsilon_arcs.get(node, ()))
            for arc in word_arcs:
                target, weight = shortcuts.follow(arc.target)
                score = trail.score + arc.weight + weight
                reached[arc.word][target] = max(score, reached[arc.word].get(target, -math.inf))
        if work > max_work:
            return None

        for word, scores in reached.items():
            groups = [scores] if merge else [{node: score} for node, score in scores.items()]
            for group in groups:
                best = max(group.values())
                following = tuple(sorted((node, round(score - best, _DECIMALS)) for node, score in group.items()))
                if following not in numbers:
                    numbers[following] = len(subsets)
                    subsets.append(following)
                arcs.append((source, numbers[following], word_numbers.setdefault(word, len(word_numbers)), best))
    return Acceptor.from_arcs([network.words[word] for word in word_numbers], arcs, final)


class _Shortcuts:
    """Skips the nodes whose only arc is an epsilon, as after a tagged word, so that they split no subsets."""

    def __init__(self, network: RuleNetwork) -> None:
        self._only_arc = {
            node: arcs[0]
            for node, arcs in network.epsilon_arcs.items()
            if len(arcs) == 1 and node not in network.word_arcs
        }
        self._ends: dict[int, tuple[int, float]] = {}

    def follow(self, node: int) -> tuple[int, float]:
        """The first node from here on that offers a choice or a word, and the weight of getting there."""
        chain = []
        while node in self._only_arc and node not in self._ends:
            chain.append(self._only_arc[node])
            node = chain[-1].target
        end, weight = self._ends.get(node, (node, 0.0))
        for arc in reversed(chain):
            weight += arc.weight
            self._ends[arc.source] = (end, weight)
        return end, weight
