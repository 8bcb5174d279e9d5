"""The engine that runs on k2 FSAs, on the device of the scores. Only k2's public API is used."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import inf

import k2
import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from dsr.errors import DsrError
from dsr.graph.graph import NO_PATH, BestPath, Graph
from dsr.search.frame_lattice import EMPTY_LATTICE, FINAL_ARC, FrameLattice

_LIMIT = 65_534  # intersect_dense wraps around silently beyond this many nodes, frames or labels
_WIDE_BEAM = 100.0  # stands for no beam, as k2 always prunes and an infinite one trips its checks
_BEST_PATH_BEAM = 1.0
_MIN_ACTIVE = 30
_FINAL_LABEL = -1


class K2Engine:
    name = "k2"

    def total_scores(
        self,
        graphs: Sequence[Graph],
        scores: Tensor,
        lengths: Sequence[int],
        transitions: Tensor,
        beam: float = inf,
        exempt: Tensor | None = None,
    ) -> Tensor:
        """k2 prunes by whole paths' scores, so nothing needs to be `exempt`."""
        _require_within_limit(graphs, scores)
        order = _longest_first(lengths)
        sorted_graphs = [graphs[index] for index in order]
        fsas = k2.create_fsa_vec([to_fsa(graph) for graph in sorted_graphs]).to(scores.device)
        indices = torch.cat([_transition_indices(graph) for graph in sorted_graphs]).to(scores.device)
        return _totals(fsas, indices, transitions, scores, lengths, beam)

    def denominator_scores(
        self, graph: Graph, scores: Tensor, lengths: Sequence[int], transitions: Tensor, beam: float, exempt: Tensor
    ) -> Tensor:
        _require_within_limit([graph], scores)
        fsa, indices = _on_device(graph, scores.device)
        copies = k2.index_fsa(fsa, torch.zeros(len(lengths), dtype=torch.int32, device=scores.device))
        return _totals(copies, indices.repeat(len(lengths)), transitions, scores, lengths, beam)

    def decoder(self, graph: Graph, beam: float, max_active: int) -> "K2Decoder":
        return K2Decoder(graph, beam, max_active)


class K2Decoder:
    """Pruned dense intersection. k2 1.23 gives no partial results, so a failure is retried with every node final."""

    def __init__(self, graph: Graph, beam: float, max_active: int) -> None:
        self._graph = graph
        self._beam = beam
        self._max_active = max_active
        self._fsas: dict[tuple[torch.device, bool], k2.Fsa] = {}

    def __call__(self, utterances: Sequence[Tensor]) -> list[BestPath]:
        paths = [NO_PATH] * len(utterances)
        lengths = [len(scores) for scores in utterances]
        pending = [index for index in _longest_first(lengths) if lengths[index]]
        for end_anywhere in (False, True):
            if pending:
                found = self._best_paths([utterances[index] for index in pending], end_anywhere)
                for index, path in zip(pending, found, strict=True):
                    paths[index] = path
                pending = [index for index in pending if paths[index] is NO_PATH]
        return paths

    def lattice(self, scores: Tensor, lattice_beam: float) -> FrameLattice:
        if not len(scores):
            return EMPTY_LATTICE
        for end_anywhere in (False, True):
            fsa = k2.top_sort(k2.connect(self._intersect([scores], lattice_beam, end_anywhere)))
            if fsa.num_arcs:
                source, target = fsa.arcs.values().cpu().numpy().T[:2]
                return FrameLattice(source, target, fsa.graph_arc.cpu().numpy(), fsa.scores.cpu().numpy())
        return EMPTY_LATTICE

    def _best_paths(self, utterances: Sequence[Tensor], end_anywhere: bool) -> list[BestPath]:
        best = k2.shortest_path(self._intersect(utterances, _BEST_PATH_BEAM, end_anywhere), use_double_scores=True)
        totals = best.get_tot_scores(log_semiring=False, use_double_scores=True).tolist()
        arcs = best.graph_arc.cpu().numpy()
        arc_scores = best.scores.detach().cpu().numpy().astype(np.float64)

        paths = []
        start = 0
        for scores, total in zip(utterances, totals, strict=True):
            if total == -np.inf:
                paths.append(NO_PATH)
                continue
            own = slice(start, start + len(scores))
            scores_before = arc_scores[own].cumsum() - arc_scores[own]
            paths.append(BestPath(np.arange(len(scores)), arcs[own], scores_before, total, complete=not end_anywhere))
            start = own.stop + 1  # past the arc into the final state
        return paths

    def _intersect(self, utterances: Sequence[Tensor], lattice_beam: float, end_anywhere: bool) -> k2.Fsa:
        """A lattice for each utterance's scores (frame, pdf). `graph_arc` holds each arc's index in the graph."""
        padded = pad_sequence(list(utterances), batch_first=True)
        lengths = [len(scores) for scores in utterances]
        return k2.intersect_dense_pruned(
            self._fsa(padded.device, end_anywhere),
            _dense(padded, lengths, range(len(lengths))),
            search_beam=self._beam,
            output_beam=lattice_beam,
            min_active_states=min(_MIN_ACTIVE, self._max_active - 1),  # k2 demands fewer than the most
            max_active_states=self._max_active,
        )

    def _fsa(self, device: torch.device, end_anywhere: bool) -> k2.Fsa:
        if (device, end_anywhere) not in self._fsas:
            graph = replace(self._graph, final=np.zeros_like(self._graph.final)) if end_anywhere else self._graph
            fsa = to_fsa(graph)
            indices = np.arange(len(graph.target), dtype=np.int32)
            fsa.graph_arc = torch.from_numpy(_with_final_arcs(graph, indices, FINAL_ARC))
            self._fsas[device, end_anywhere] = k2.create_fsa_vec([fsa]).to(device)
        return self._fsas[device, end_anywhere]


def to_fsa(graph: Graph) -> k2.Fsa:
    """The graph as an acceptor of pdf-ids. k2 wants one final state, which arcs with a label of their own enter.

    The arcs stay in the graph's order. k2's documentation asks for sorted ones, but its dense intersections neither
    check nor need that.
    """
    final_nodes = np.flatnonzero(graph.final > -np.inf)
    columns = [
        _with_final_arcs(graph, graph.source, final_nodes),
        _with_final_arcs(graph, graph.target, graph.nodes),
        _with_final_arcs(graph, graph.pdf_id, _FINAL_LABEL),
        _with_final_arcs(graph, graph.weight, graph.final[final_nodes]).view(np.int32),
    ]
    return k2.Fsa(torch.from_numpy(np.stack(columns, axis=1)))


def _require_within_limit(graphs: Sequence[Graph], scores: Tensor) -> None:
    if max(*scores.shape[1:], *(graph.nodes + 1 for graph in graphs)) >= _LIMIT:
        raise DsrError(f"engine=k2: an utterance has over {_LIMIT} frames or states; split it, or use engine=builtin")


@lru_cache(maxsize=2)
def _on_device(graph: Graph, device: torch.device) -> tuple[k2.Fsa, Tensor]:
    """A denominator graph and its arcs' transitions, built once for all steps."""
    return k2.create_fsa_vec([to_fsa(graph)]).to(device), _transition_indices(graph).to(device)


def _transition_indices(graph: Graph) -> Tensor:
    """Each arc's transition-id plus one, (arc,). Arcs into the final state take no transition, and have 0."""
    return torch.from_numpy(_with_final_arcs(graph, graph.transition + 1, 0)).long()


def _totals(
    fsas: k2.Fsa, indices: Tensor, transitions: Tensor, scores: Tensor, lengths: Sequence[int], beam: float
) -> Tensor:
    """The log sums (batch,) over `fsas`, which are in the order of `_longest_first`.

    Past 15 million states in a lattice k2 narrows the beam, and logs that it has.
    """
    order = _longest_first(lengths)
    fsas.scores = fsas.scores + torch.cat([transitions.new_zeros(1), transitions])[indices]
    lattices = k2.intersect_dense(fsas, _dense(scores, lengths, order), output_beam=_WIDE_BEAM if beam == inf else beam)
    totals = lattices.get_tot_scores(log_semiring=True, use_double_scores=True)
    return totals[np.argsort(order)].to(scores.dtype)


def _with_final_arcs(graph: Graph, values: np.ndarray, on_final_arcs: np.ndarray | int) -> np.ndarray:
    """Values for the graph's arcs, put in the order of the FSA's: a node's final arc follows its others."""
    return np.insert(values, graph.offsets[1:][graph.final > -np.inf], on_final_arcs)


def _longest_first(lengths: Sequence[int]) -> list[int]:
    return sorted(range(len(lengths)), key=lambda index: -lengths[index])


def _dense(scores: Tensor, lengths: Sequence[int], order: Sequence[int]) -> k2.DenseFsaVec:
    segments = torch.tensor([(index, 0, lengths[index]) for index in order], dtype=torch.int32)
    return k2.DenseFsaVec(scores.float(), segments)
