"""Compiles a server's graph: the plain one, or for bands that meet only at word boundaries (Mirghafori and Morgan)."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from itertools import permutations, product

import numpy as np

from dsr.errors import DsrError
from dsr.graph.decoding import decoding_graph, hmm_graph
from dsr.graph.expand import HmmArcs
from dsr.graph.grammar import BACKOFF, Grammar
from dsr.graph.graph import FORWARD, SELF_LOOP, SKIP, TRANSITION_TYPES, Boundary, Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband import ProductGraph, WordGraph
from dsr.graph.topology import Hmm, Topology

MAX_PRODUCT_ARCS = 2_000_000
MAX_TWO_LEVEL_STATES = 5_000

Positions = tuple[int, ...]
"""Where each band is in a word's HMM."""


@dataclass(frozen=True)
class MultibandOptions:
    bands: int
    asynchrony: int | None
    """The most states between two bands. None sets no limit, and takes the two-level search."""
    leads: Sequence[Sequence[int]] | None = None
    """If given, (state, next state, band, other band) are the only steps that one band may take before another."""
    garbage: int | None = None
    longest_frames: int = 200

    def require_tractable(self, grammar: Grammar, lexicon: Lexicon, topology: Topology) -> None:
        """From an upper estimate that takes no time."""
        sizes = np.array([topology.settings.states * sum(map(len, lexicon.variants(word))) for word in grammar.words])
        if self.asynchrony is None:
            if sizes.sum() > MAX_TWO_LEVEL_STATES:
                raise DsrError(
                    f"merge=two_level: the words have {sizes.sum()} states, and the limit is {MAX_TWO_LEVEL_STATES}; "
                    "use fewer words, or merge=frames"
                )
            return
        copies = np.unique(np.stack([grammar.word, grammar.target])[:, grammar.word != BACKOFF], axis=1)[0]
        tuples = (self.asynchrony + 1) ** self.bands - self.asynchrony**self.bands
        moves = (2 + topology.settings.skips) ** (self.bands if self.asynchrony else 1)
        if (arcs := (int(sizes[copies].sum()) * tuples + len(grammar.word)) * moves) > MAX_PRODUCT_ARCS:
            raise DsrError(
                f"merge.asynchrony={self.asynchrony}: the product of {self.bands} bands would have about {arcs:,} "
                f"arcs, and the limit is {MAX_PRODUCT_ARCS:,}; use less asynchrony, fewer words, or merge=two_level"
            )


def server_graph(grammar: Grammar, lexicon: Lexicon, topology: Topology, recipe: MultibandOptions | None) -> Graph:
    if not recipe:
        return decoding_graph(grammar, lexicon, topology)
    recipe.require_tractable(grammar, lexicon, topology)
    build = _word_graph if recipe.asynchrony is None else _product_graph
    return build(*hmm_graph(grammar, lexicon, topology, whole_words=True), topology, recipe)


def _moves(hmm: Hmm, position: int, topology: Topology) -> list[tuple[int, int]]:
    """Each move, and the position that it leads to."""
    jump = topology.skips.get(hmm[position])
    return [(SELF_LOOP, position), (FORWARD, position + 1), *([(SKIP, position + jump)] if jump else [])]


def _word_graph(
    arcs: HmmArcs, final: np.ndarray, hmms: list[Hmm], topology: Topology, recipe: MultibandOptions
) -> WordGraph:
    firsts = np.cumsum([0, *(len(hmm) + 1 for hmm in hmms)])
    sources, steps = (
        np.zeros((firsts[-1], TRANSITION_TYPES), np.int32),
        np.full((firsts[-1], TRANSITION_TYPES), -1, np.int32),
    )
    for first, hmm in zip(firsts, hmms, strict=False):
        for position, state in enumerate(hmm):
            for move, following in _moves(hmm, position, topology):
                sources[first + following, move], steps[first + following, move] = (
                    first + position,
                    TRANSITION_TYPES * state + move,
                )
    return WordGraph(*_sorted(arcs, final), asdict(recipe), firsts, sources, steps, np.zeros(steps.shape, np.float32))


def _product_graph(
    arcs: HmmArcs, final: np.ndarray, hmms: list[Hmm], topology: Topology, recipe: MultibandOptions
) -> ProductGraph:
    """As `expand` does, with the product model in the place of each HMM."""
    leads = None if recipe.leads is None else set(map(tuple, recipe.leads))
    tuples: dict[tuple[int, ...], int] = {}
    parts, nodes = [], len(final)
    for number, hmm in enumerate(hmms):
        limit = 0 if hmm[0] in topology.silence_states else recipe.asynchrony or 0

        def allowed(at: Positions, hmm: Hmm = hmm, limit: int = limit) -> bool:
            ahead = (
                (hmm[position], hmm[position + 1], band, other)
                for band, other in permutations(range(len(at)), 2)
                for position in range(at[other], at[band])
            )
            return max(at) - min(at) <= limit and (leads is None or all(step in leads for step in ahead))

        source, target, transition = _product_model(hmm, topology, recipe.bands, allowed, tuples).T
        entering = HmmArcs(*(column[arcs.hmm == number][:, None] for column in arcs))
        exits, copy = np.unique(entering.target.ravel(), return_inverse=True)
        starts = nodes + (source.max() + 1) * np.arange(len(exits))[:, None]
        targets, first = np.where(target < 0, exits[:, None], starts + target), source == 0
        parts.append(np.broadcast_arrays(starts + source, targets, transition, -1, Boundary.NONE, 0.0))
        parts.append(np.broadcast_arrays(entering.source, targets[copy][:, first], transition[first], *entering[3:]))
        nodes += (source.max() + 1) * len(exits)
    joined = HmmArcs(*(np.concatenate([part.ravel() for part in column]) for column in zip(*parts, strict=True)))
    final = np.concatenate([final, np.full(nodes - len(final), -np.inf)])
    return ProductGraph(*_sorted(joined, final), asdict(recipe), np.array(list(tuples), np.int32))


def _product_model(
    hmm: Hmm, topology: Topology, bands: int, allowed: Callable[[Positions], bool], tuples: dict[tuple[int, ...], int]
) -> np.ndarray:
    """Rows of source, target and transition. Node 0 is the entry, and all bands leave together to the target -1."""
    nodes, queue, rows = {(len(hmm),) * bands: -1, (0,) * bands: 0}, [(0,) * bands], []
    for at in queue:
        state = tuples.setdefault(tuple(hmm[position] for position in at), len(tuples))
        for choice in product(*(_moves(hmm, position, topology) for position in at)):
            moves, following = zip(*choice, strict=True)
            if following not in nodes and max(following) < len(hmm) and allowed(following):
                nodes[following] = len(queue)
                queue.append(following)
            if following in nodes:
                digits = sum(move * TRANSITION_TYPES**band for band, move in enumerate(moves))
                rows.append((nodes[at], nodes[following], TRANSITION_TYPES**bands * state + digits))
    return np.array(rows)


def _sorted(
    arcs: HmmArcs, final: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a `Graph`, with `hmm` as its transitions."""
    order = np.argsort(arcs.source, kind="stable")
    offsets = np.searchsorted(arcs.source[order], np.arange(len(final) + 1)).astype(np.int32)
    target, transition, word = (column[order].astype(np.int32) for column in (arcs.target, arcs.hmm, arcs.word))
    boundary, weight = arcs.boundary[order].astype(np.int8), arcs.weight[order].astype(np.float32)
    return offsets, target, transition, word, boundary, weight, final.astype(np.float32)
