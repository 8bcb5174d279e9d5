"""Expectation-maximisation for any acoustic model, on either engine."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from dsr.console import track
from dsr.errors import DsrError
from dsr.graph.graph import MOVES, Graph
from dsr.search.hmm_layer import HmmLayer
from dsr.training.core.distributed import SINGLE_PROCESS, ProcessGroup

_BATCH_FRAMES = 8192
_MIN_OCCUPANCY = 1e-3


class Batch(NamedTuple):
    values: Tensor  # (batch, frame, value)
    lengths: list[int]
    graphs: list[Graph]


@dataclass(frozen=True)
class Examples:
    """Utterances by their index: the length of each, its frames (frame, value) and its transcript's graph."""

    lengths: dict[int, int]
    values: Callable[[int], Tensor]
    graph: Callable[[int], Graph]
    team: ProcessGroup = SINGLE_PROCESS

    def groups(self, max_frames: int = _BATCH_FRAMES) -> list[list[int]]:
        """Utterances of similar length, so that little padding is computed."""
        groups: list[list[int]] = []
        for index in sorted(self.lengths, key=lambda index: -self.lengths[index]):
            if not groups or (len(groups[-1]) + 1) * self.lengths[groups[-1][0]] > max_frames:
                groups.append([])
            groups[-1].append(index)
        return groups

    def batch(self, indices: Sequence[int]) -> Batch:
        values = [self.values(index) for index in indices]
        graphs = [self.graph(index) for index in indices]
        return Batch(pad_sequence(values, batch_first=True), list(map(len, values)), graphs)

    def batches(self, description: str) -> Iterator[Batch]:
        """This process's share."""
        return map(self.batch, track(self.groups()[self.team.own], description))


class Statistics:
    """Expected counts, added up over batches."""

    def __init__(self, layer: HmmLayer) -> None:
        self.layer = layer
        self.outputs = torch.zeros((), dtype=torch.float64)
        self.transitions = torch.zeros(layer.transitions.logits.numel(), dtype=torch.float64)

    @torch.no_grad()
    def add(self, frames: Tensor, states: Tensor, weights: Tensor, transitions: Tensor) -> None:
        """The arguments of `AcousticModel.count`, and counts (transition,)."""
        self.transitions += transitions.cpu()
        self.outputs = self.outputs + self.layer.acoustic.count(frames, states, weights)

    def add_aligned(self, values: Tensor, transitions: Tensor) -> None:
        """Frames (frame, value), and the transition (frame,) that each is known to take."""
        device = self.layer.transitions.logits.device
        states = (transitions // MOVES).to(device)
        self.add(
            values.to(device),
            states,
            torch.ones(len(states), device=device),
            transitions.bincount(minlength=len(self.transitions)),
        )

    @torch.no_grad()
    def maximise(self) -> None:
        if not self.transitions.any():
            raise DsrError(
                "corpus: no training utterance fits its transcript; check that audio and text belong together"
            )
        self.layer.acoustic.update(self.outputs)
        self.layer.transitions.update(self.transitions)


def baum_welch_pass(layer: HmmLayer, examples: Examples, description: str) -> float:
    """Re-estimate once. Returns the log likelihood a frame that the old parameters gave."""
    statistics, device = Statistics(layer), layer.transitions.logits.device
    likelihood, frames = 0.0, 0
    for batch in examples.batches(description):
        values = batch.values.to(device)
        with torch.no_grad():
            scores, transitions = layer.acoustic(values), layer.transitions()
        # The gradient of the log likelihood with respect to a log score is how often that score is used.
        totals = layer.engine.total_scores(
            batch.graphs, scores.requires_grad_(), batch.lengths, transitions.requires_grad_()
        )
        fits = totals.isfinite()
        if not fits.any():
            continue
        occupancy, moves = torch.autograd.grad(totals[fits].sum(), [scores, transitions])
        utterance, frame, state = (occupancy > _MIN_OCCUPANCY).nonzero(as_tuple=True)
        statistics.add(values[utterance, frame], state, occupancy[utterance, frame, state], moves)
        likelihood += float(totals.detach()[fits].sum())
        frames += int(torch.tensor(batch.lengths)[fits.cpu()].sum())
    # A process that had no utterance that fits adds plain zeros.
    shares = examples.team.gathered((statistics.outputs.cpu(), statistics.transitions, likelihood, frames))
    outputs, statistics.transitions, likelihood, frames = map(sum, zip(*shares, strict=True))  # type: ignore[assignment]
    statistics.outputs = torch.as_tensor(outputs, device=device)
    statistics.maximise()
    return likelihood / frames


def baum_welch(layer: HmmLayer, examples: Examples, passes: int, name: str) -> list[float]:
    """`passes` passes at each size of the acoustic model, until it has stopped growing."""
    likelihoods: list[float] = []
    while not likelihoods or layer.acoustic.grow():
        for _ in range(passes):
            likelihoods.append(baum_welch_pass(layer, examples, f"{name}, pass {len(likelihoods) + 1}"))
    return likelihoods
