"""The engine that runs on k2 FSAs, on the device of the scores. Only k2's public API is used."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import inf

import k2
import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from dsr.errors import DsrError
from dsr.graph.graph import NO_PATH, BestPath, Graph
from dsr.search.lattice import FrameLattice

_LIMIT = 65_534  # intersect_dense wraps around silently beyond this many nodes, frames or labels
_TRAINING_BEAM = 25.0
_BEST_PATH_BEAM = 1.0


class K2Engine:
    name = "k2"

    def total_scores(
        self,
        graphs: Sequence[Graph],
        scores: Tensor,
        lengths: Sequence[int],
        transitions: Tensor,
        beam: float = inf,
        spared: Tensor | None = None,
    ) -> Tensor:
        """k2 prunes by whole paths' scores, so nothing needs to be `spared`."""
        if max(*scores.shape[1:], *(graph.nodes + 1 for graph in graphs)) >= _LIMIT:
            raise DsrError(
                f"engine=k2: an utterance has over {_LIMIT} frames or states; split it, or use engine=builtin"
            )
        order = _longest_first(lengths)
        fsas = k2.create_fsa_vec([to_fsa(graphs[index]) for index in order]).to(scores.device)
        moves = np.concatenate([_per_arc(graphs[index], graphs[index].transition + 1) for index in order])
        padded = torch.cat([transitions.new_zeros(1), transitions])  # arcs into the final state make no move
        fsas.scores = fsas.scores + padded[torch.from_numpy(moves).long().to(scores.device)]
        lattices = k2.intersect_dense(fsas, _dense(scores, lengths, order), output_beam=min(beam, _TRAINING_BEAM))
        totals = lattices.get_tot_scores(log_semiring=True, use_double_scores=True)
        return totals[np.argsort(order)].to(scores.dtype)

    def decoder(self, graph: Graph, beam: float, max_active: int) -> "K2Decoder":
        return K2Decoder(graph, beam, max_active)


class K2Decoder:
    def __init__(self, graph: Graph, beam: float, max_active: int) -> None:
        self._beam, self._max_active = beam, max_active

        @cache
        def fsa_on(device: torch.device, end_anywhere: bool) -> k2.Fsa:
            source = replace(graph, final=np.zeros_like(graph.final)) if end_anywhere else graph
            fsa = to_fsa(source)
            fsa.graph_arc = torch.from_numpy(_per_arc(source, np.arange(1, len(graph.target) + 1, dtype=np.int32)) - 1)
            return k2.create_fsa_vec([fsa]).to(device)

        self._fsa_on = fsa_on

    def _intersect(self, utterances: Sequence[Tensor], lattice_beam: float, end_anywhere: bool = False) -> k2.Fsa:
        """A lattice for each utterance's scores (frame, state). `graph_arc` holds each arc's index in the graph."""
        scores, lengths = pad_sequence(list(utterances), batch_first=True), [len(scores) for scores in utterances]
        return k2.intersect_dense_pruned(
            self._fsa_on(scores.device, end_anywhere),
            _dense(scores, lengths, range(len(lengths))),
            search_beam=self._beam,
            output_beam=lattice_beam,
            min_active_states=min(30, self._max_active),
            max_active_states=self._max_active,
        )

    def lattice(self, scores: Tensor, lattice_beam: float) -> FrameLattice:
        """The paths within `lattice_beam` of the best, for one utterance's scores (frame, state)."""
        for end_anywhere in (False, True) if len(scores) else ():
            fsa = k2.top_sort(k2.connect(self._intersect([scores], lattice_beam, end_anywhere)))
            if fsa.num_arcs:
                source, target = fsa.arcs.values().cpu().numpy().T[:2]
                return FrameLattice(source, target, fsa.graph_arc.cpu().numpy(), fsa.scores.cpu().numpy())
        return FrameLattice(*np.zeros((4, 0), int))

    def __call__(self, utterances: Sequence[Tensor]) -> list[BestPath]:
        traces = [NO_PATH] * len(utterances)
        pending = [index for index in _longest_first([len(scores) for scores in utterances]) if len(utterances[index])]
        for end_anywhere in (False, True):  # k2 1.23 has no partial results of its own
            if not pending:
                break
            lattices = self._intersect([utterances[index] for index in pending], _BEST_PATH_BEAM, end_anywhere)
            best = k2.shortest_path(lattices, use_double_scores=True)
            scores = best.get_tot_scores(log_semiring=False, use_double_scores=True).tolist()
            arcs = best.graph_arc.cpu().numpy()
            paths = iter(np.split(arcs, np.flatnonzero(arcs < 0) + 1))
            for index, score in zip(pending, scores, strict=True):
                if score > -np.inf:
                    path = next(paths)[:-1]
                    traces[index] = BestPath(np.arange(len(path)), path, score, complete=not end_anywhere)
            pending = [index for index in pending if traces[index] is NO_PATH]
        return traces


def to_fsa(graph: Graph) -> k2.Fsa:
    """Labels are HMM states. k2 wants one final state, which arcs labelled -1 enter."""
    ends = np.flatnonzero(graph.final > -np.inf)
    columns = [
        _per_arc(graph, graph.source, ends),
        _per_arc(graph, graph.target, graph.nodes),
        _per_arc(graph, graph.pdf_id, -1),
        _per_arc(graph, graph.weight, graph.final[ends]).view(np.int32),
    ]
    return k2.Fsa(torch.from_numpy(np.stack(columns, axis=1)))


def _per_arc(graph: Graph, values: np.ndarray, on_final_arcs: np.ndarray | int = 0) -> np.ndarray:
    """Values for the graph's arcs, put in the order of the FSA's: a node's final arc follows its others."""
    return np.insert(values, graph.offsets[1:][graph.final > -np.inf], on_final_arcs)


def _longest_first(lengths: Sequence[int]) -> list[int]:
    return sorted(range(len(lengths)), key=lambda index: -lengths[index])


def _dense(scores: Tensor, lengths: Sequence[int], order: Sequence[int]) -> k2.DenseFsaVec:
    segments = torch.tensor([(index, 0, lengths[index]) for index in order], dtype=torch.int32)
    return k2.DenseFsaVec(scores.float(), segments)
