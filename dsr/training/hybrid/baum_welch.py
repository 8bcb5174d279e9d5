"""Baum-Welch and Viterbi training of any acoustic model, on either engine."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from dsr.console import track
from dsr.errors import DsrError
from dsr.graph.graph import TRANSITION_TYPES, Graph
from dsr.search.hmm_layer import HmmLayer
from dsr.training.core.distributed import SINGLE_PROCESS, ProcessGroup
from dsr.training.hybrid.artifacts import UNALIGNED
from dsr.training.hybrid.bucketing import buckets_of_frames

_BATCH_FRAMES = 8192
_MIN_OCCUPANCY = 1e-3


class Batch(NamedTuple):
    values: Tensor  # (batch, frame, value)
    lengths: list[int]
    graphs: list[Graph]


@dataclass(frozen=True)
class Examples:
    """Utterances by their index: the length of each, its frames (frame, value) and its numerator graph."""

    lengths: dict[int, int]
    values: Callable[[int], Tensor]
    graph: Callable[[int], Graph]
    processes: ProcessGroup = SINGLE_PROCESS

    def buckets(self, max_frames: int = _BATCH_FRAMES) -> list[list[int]]:
        return buckets_of_frames(self.lengths, max_frames)

    def batch(self, indices: Sequence[int]) -> Batch:
        values = [self.values(index) for index in indices]
        lengths = [len(frames) for frames in values]
        graphs = [self.graph(index) for index in indices]
        return Batch(pad_sequence(values, batch_first=True), lengths, graphs)

    def batches(self, description: str) -> Iterator[Batch]:
        """This process's share."""
        for bucket in track(self.buckets()[self.processes.shard], description):
            yield self.batch(bucket)


class Accumulator:
    """An HMM layer's sufficient statistics, added up over batches."""

    def __init__(self, layer: HmmLayer) -> None:
        self.layer = layer
        self.device = layer.transitions.logits.device
        self.outputs = torch.zeros((), dtype=torch.float64)
        self.transitions = torch.zeros(layer.transitions.logits.numel(), dtype=torch.float64)
        self.log_likelihood = 0.0
        self.frames = 0

    def add_expected(self, batch: Batch) -> None:
        """The E-step: forward-backward over each utterance's graph."""
        values = batch.values.to(self.device)
        with torch.no_grad():
            scores = self.layer.acoustic(values)
            transitions = self.layer.transitions()
        # The gradient of the log likelihood with respect to a log score is how often that score is used.
        scores.requires_grad_()
        transitions.requires_grad_()
        totals = self.layer.engine.total_scores(batch.graphs, scores, batch.lengths, transitions)
        fits = totals.isfinite()
        if not fits.any():
            return
        occupancy, transition_counts = torch.autograd.grad(totals[fits].sum(), [scores, transitions])
        utterance, frame, state = (occupancy > _MIN_OCCUPANCY).nonzero(as_tuple=True)
        self._add(values[utterance, frame], state, occupancy[utterance, frame, state], transition_counts)
        self.log_likelihood += float(totals.detach()[fits].sum())
        self.frames += int(torch.tensor(batch.lengths)[fits.cpu()].sum())

    def add_aligned(self, values: Tensor, transitions: Tensor) -> None:
        """Frames (frame, value), and the transition-id (frame,) that each is known to take."""
        states = (transitions // TRANSITION_TYPES).to(self.device)
        weights = torch.ones(len(states), device=self.device)
        self._add(values.to(self.device), states, weights, transitions.bincount(minlength=len(self.transitions)))

    def all_reduce(self, processes: ProcessGroup) -> None:
        """Add the other processes' statistics. One that had no utterance that fits has a plain zero for `outputs`."""
        self.outputs = torch.as_tensor(sum(processes.all_gather(self.outputs.cpu())), device=self.device)
        self.transitions = torch.as_tensor(sum(processes.all_gather(self.transitions)))
        self.log_likelihood = sum(processes.all_gather(self.log_likelihood))
        self.frames = sum(processes.all_gather(self.frames))

    @torch.no_grad()
    def m_step(self) -> None:
        if not self.transitions.any():
            raise DsrError(
                "corpus: no training utterance fits its transcript; check that audio and text belong together"
            )
        self.layer.acoustic.m_step(self.outputs)
        self.layer.transitions.m_step(self.transitions)

    @torch.no_grad()
    def _add(self, frames: Tensor, states: Tensor, weights: Tensor, transition_counts: Tensor) -> None:
        self.transitions += transition_counts.cpu()
        self.outputs = self.outputs + self.layer.acoustic.accumulate(frames, states, weights)


def viterbi_pass(layer: HmmLayer, examples: Examples, transitions_of: Callable[[int], Tensor]) -> None:
    """Re-estimate once from an alignment. `transitions_of` gives an utterance's transition-ids, (frame,)."""
    accumulator = Accumulator(layer)
    for bucket in examples.buckets():
        values = torch.cat([examples.values(index) for index in bucket])
        transitions = torch.cat([transitions_of(index) for index in bucket])
        aligned = transitions != UNALIGNED
        accumulator.add_aligned(values[aligned], transitions[aligned])
    accumulator.m_step()


def baum_welch_pass(layer: HmmLayer, examples: Examples, description: str) -> float:
    """Re-estimate once. Returns the log likelihood a frame that the old parameters gave."""
    accumulator = Accumulator(layer)
    for batch in examples.batches(description):
        accumulator.add_expected(batch)
    accumulator.all_reduce(examples.processes)
    accumulator.m_step()
    return accumulator.log_likelihood / accumulator.frames


def baum_welch(layer: HmmLayer, examples: Examples, passes: int, name: str) -> list[float]:
    """Run `passes` passes at each number of mixtures, until the acoustic model has all of its own."""
    log_likelihoods: list[float] = []
    while True:
        for _ in range(passes):
            log_likelihoods.append(baum_welch_pass(layer, examples, f"{name}, pass {len(log_likelihoods) + 1}"))
        if not layer.acoustic.mix_up():
            return log_likelihoods
