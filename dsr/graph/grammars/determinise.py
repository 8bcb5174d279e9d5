"""Turns a network of rules into a small epsilon-free acceptor, which is deterministic unless that would be large."""

import math
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from dsr.errors import DsrError
from dsr.graph.acceptor import Acceptor
from dsr.graph.grammars.network import FINAL_NODE, START_NODE, RuleNetwork, Trail
from dsr.graph.grammars.rules import GARBAGE
from dsr.graph.limits import GrammarLimits, GrammarTooLarge

_Subset = tuple[tuple[int, float], ...]
"""Nodes of the network, each with its residual weight."""

_MAX_GROWTH = 10  # of the work, over the network's size, before determinisation is given up
_MIN_WORK = 2_000
_DECIMALS = 6  # weights that agree so far are the same


class _Node(NamedTuple):
    final: float
    arcs: tuple[tuple[int, int, float], ...]  # word, target and weight


def determinise(network: RuleNetwork, path: Path, limits: GrammarLimits) -> Acceptor:
    """Build the acceptor of the network's sentences, each with the weight of its best path. No arc enters its start.

    Weighted determinisation need not end: in `(a | b)* x | (a | b | c)* y` the two loops' weights drift apart for ever.
    Then only the epsilons are removed.
    """
    patience = min(limits.expansion, _MAX_GROWTH * len(network.target) + _MIN_WORK)
    nodes = _subset_construction(network, patience, merge=True)
    nodes = nodes or _subset_construction(network, limits.expansion, merge=False)
    if nodes is None:
        raise GrammarTooLarge(
            f"{path}: its options and repeats come to over {limits.expansion:,} arcs, which is the limit; "
            "use fewer of them"
        )
    used = sorted({word for node in nodes for word, _, _ in node.arcs})
    words = [network.words[word] for word in used]
    if words in ([], [GARBAGE]):
        raise DsrError(f"{path}: the grammar allows no sentence with a word in it; add one")
    labels = {word: label for label, word in enumerate(used)}
    nodes = _minimised(nodes)
    arcs = [(at, target, labels[word], weight) for at, node in enumerate(nodes) for word, target, weight in node.arcs]
    return Acceptor.from_arcs(words, arcs, [node.final for node in nodes])


def _subset_construction(network: RuleNetwork, max_work: int, merge: bool) -> list[_Node] | None:
    """Returns None once `max_work` arcs have been followed. Without `merge`, each subset is a single node."""
    shortcuts = _Shortcuts(network)
    subsets: list[_Subset] = [((START_NODE, 0.0),)]
    numbers = {subsets[0]: 0}
    nodes = []
    work = 0
    for subset in subsets:  # the list grows meanwhile
        closure = network.epsilon_closure({node: Trail(residual) for node, residual in subset})
        reached: dict[int, dict[int, float]] = defaultdict(dict)  # by word, each node's best score
        for node, trail in closure.items():
            work += network.first_arc[node + 1] - network.first_arc[node]
            for arc in network.word_arcs(node):
                target, weight = shortcuts[network.target[arc]]
                score = trail.score + network.weight[arc] + weight
                scores = reached[network.word[arc]]
                if score > scores.get(target, -math.inf):
                    scores[target] = score
        if work > max_work:
            return None

        arcs = []
        for word, scores in reached.items():
            for group in [scores] if merge else [{node: score} for node, score in scores.items()]:
                best = max(group.values())
                following = tuple(sorted([(node, round(score - best, _DECIMALS)) for node, score in group.items()]))
                if following not in numbers:
                    numbers[following] = len(subsets)
                    subsets.append(following)
                arcs.append((word, numbers[following], best))
        nodes.append(_Node(closure[FINAL_NODE].score if FINAL_NODE in closure else -math.inf, tuple(arcs)))
    return nodes


class _Shortcuts(dict[int, tuple[int, float]]):
    """Maps a node to the first from there on that offers a choice or a word, and the weight of getting there.

    So nodes whose only arc is an epsilon, as after a tagged word, split no subsets.
    """

    def __init__(self, network: RuleNetwork) -> None:
        self._network = network

    def __missing__(self, start: int) -> tuple[int, float]:
        network = self._network
        chain = []
        node = start
        while node not in self and len(network.epsilon_arcs(node)) == 1 and not network.word_arcs(node):
            chain.append(node)
            node = network.target[network.first_arc[node]]
        end, weight = self.setdefault(node, (node, 0.0))
        for node in reversed(chain):
            weight += network.weight[network.first_arc[node]]
            self[node] = (end, weight)
        return end, weight


def _minimised(nodes: list[_Node]) -> list[_Node]:
    """Push the weights towards the start, and merge the nodes that then have the same arcs (Revuz, 1992).

    Pushing is in the log semiring, so that a word pays for its own choice and not for those after it. The first node of
    a loop keeps its weights, as its sum is not known when the loop's last arc is reached.
    """
    order, loop_heads = _post_order(nodes)
    pushed = [0.0] * len(nodes)
    same = list(range(len(nodes)))
    register: dict[_Node, int] = {}
    kept = {}
    for number in order:
        final, arcs = nodes[number]
        weights = [weight + pushed[target] for _, target, weight in arcs]
        if number and number not in loop_heads:
            best = max([final, *weights])
            pushed[number] = min(0.0, best + math.log(sum([math.exp(weight - best) for weight in (final, *weights)])))
        new_arcs = [
            (word, same[target], round(weight - pushed[number], _DECIMALS))
            for (word, target, _), weight in zip(arcs, weights, strict=True)
        ]
        node = _Node(round(final - pushed[number], _DECIMALS), tuple(sorted(new_arcs)))
        same[number] = register.setdefault(node, number) if number else 0
        if same[number] == number:
            kept[number] = node
    new = {number: place for place, number in enumerate(sorted(kept))}
    return [
        _Node(kept[number].final, tuple((word, new[same[to]], weight) for word, to, weight in kept[number].arcs))
        for number in new
    ]


def _post_order(nodes: list[_Node]) -> tuple[list[int], set[int]]:
    """List the nodes, each after its targets but for loops, and find the nodes that loops lead back to."""
    order = []
    loop_heads = set()
    is_open = {0: True}
    stack = [(0, iter(nodes[0].arcs))]
    while stack:
        for _, target, _ in stack[-1][1]:
            if target not in is_open:
                is_open[target] = True
                stack.append((target, iter(nodes[target].arcs)))
                break
            if is_open[target]:
                loop_heads.add(target)
        else:
            order.append(stack.pop()[0])
            is_open[order[-1]] = False
    return order, loop_heads
