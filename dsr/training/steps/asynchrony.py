"""Where in words the training alignments show one band to run ahead of another."""

from collections import defaultdict
from itertools import permutations

import numpy as np
import torch

from dsr.console import log, track
from dsr.graph.graph import ADVANCE, MOVES, Boundary, Graph
from dsr.recognizer.hmm.torch_backend import TorchBackend
from dsr.search.beam import viterbi
from dsr.training.core.baum_welch import Examples

_MIN_CASES = 10


@torch.no_grad()
def find_leads(parts: TorchBackend, examples: Examples, min_frames: float) -> list[tuple[int, int, int, int]]:
    """Each (state, next state, band, other band) whose step the band takes `min_frames` earlier, in the median.

    Every band is aligned by itself. `examples` give symbols.
    """
    leads, transitions = defaultdict(list), parts.transitions().numpy()
    for index in track(examples.lengths, "each band's alignment"):
        scores, graph = parts.scores(examples.values(index), by_band=True).numpy(), examples.graph(index)
        weighted, bands = graph.weighted(transitions / scores.shape[1]), range(scores.shape[1])
        times = [_steps(graph, viterbi(weighted, scores[:, band]).arcs) for band in bands]
        for band, other in permutations(bands, 2):
            for step in times[band].keys() & times[other].keys():
                leads[(*step[1:], band, other)].append(times[other][step] - times[band][step])
    shown = sorted(
        key for key, frames in leads.items() if len(frames) >= _MIN_CASES and np.median(frames) >= min_frames
    )
    log.info("asynchrony: allowed for %d of %d steps and pairs of bands", len(shown), len(leads))
    return shown


def _steps(graph: Graph, arcs: np.ndarray) -> dict[tuple[int, int, int], int]:
    """The frame of each (word's position, state, next state) within a word."""
    (states, moves), boundaries = np.divmod(graph.transition[arcs], MOVES), graph.boundary[arcs]
    words = np.cumsum(boundaries == Boundary.WORD)
    frames = np.flatnonzero((moves[:-1] == ADVANCE) & (boundaries[1:] == Boundary.NONE)).tolist()
    return {(int(words[frame]), int(states[frame]), int(states[frame + 1])): frame for frame in frames}
