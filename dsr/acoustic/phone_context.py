"""Phone recognisers that run beside the word recogniser (Stemmer et al.), and give it a label for each frame."""

from typing import Literal

import numpy as np
import torch
from numba import njit
from pydantic import PositiveFloat, PositiveInt
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from torch import Tensor

from dsr.acoustic.base import AcousticModel
from dsr.stage import Stage, stored_as
from dsr.storage import Tree

Direction = Literal["forward", "reversed"]
PAUSE_LABEL = 0
_UNSEEN = -12.0  # the log probability of any step that training did not show


@stored_as("phone_context")
class PhoneContext(Stage):
    """Appends to each frame, for each of `directions`, the scores of the states' `labels`, which sum to one.

    The phone loop is a bigram over the states of `acoustic`, with `steps` different pairs. The reversed recogniser
    waits for a segment's end: `pause_frames` that the forward one takes for a pause, or else `longest_frames`.
    """

    pairs: Tensor  # (2, step) the earlier and the later state
    counts: Tensor  # (step,)

    def __init__(
        self,
        acoustic: Tree,
        labels: list[int],
        steps: PositiveInt,
        directions: list[Direction],
        scale: PositiveFloat,
        pause_frames: PositiveInt,
        longest_frames: PositiveInt,
    ) -> None:
        super().__init__()
        self.acoustic: AcousticModel = Stage.from_blueprint(acoustic)
        self.directions, self.scale, self.limits = directions, scale, (pause_frames, longest_frames)
        members = np.eye(max(labels) + 1, dtype=np.float32)[labels]
        self.averaging = members / members.sum(axis=0)
        self.register_buffer("pairs", torch.zeros(2, steps, dtype=torch.long))
        self.register_buffer("counts", torch.ones(steps))

    def recognise(self, scores: np.ndarray, before: np.ndarray, direction: Direction) -> np.ndarray:
        """Equations 7 and 8: scores (frame, state) to (frame, label). It carries on the Viterbi scores `before`."""
        source, target = self.pairs.cpu().numpy()[:: 1 if direction == "forward" else -1]
        counts = self.counts.cpu().numpy()
        steps = np.log(counts / np.bincount(source, counts)[source])
        labels = np.exp(_viterbi_scores(source, target, steps, scores, before).clip(min=-60)) @ self.averaging
        return labels / labels.sum(axis=1, keepdims=True)


class ContextStream:
    """What it gives depends on the stream alone, not on its chunks."""

    def __init__(self, context: PhoneContext) -> None:
        self._context, self._forward = context, np.zeros(context.acoustic.states)
        self._waiting: list[tuple[Tensor, np.ndarray, np.ndarray]] = []
        self._held = self._paused = 0

    def push(self, values: Tensor, last: bool = False) -> Tensor:
        """(1, frame, value) to the frames that are complete, (1, frame, value + direction x label)."""
        context = self._context
        scores = context.scale * context.acoustic(values)[0].detach().cpu().numpy()
        labels = context.recognise(scores, self._forward, "forward")
        done, start = [self._labelled(values[:, :0], scores[:0], labels[:0])], 0
        for end in [*self._segment_ends(labels), *[len(labels)] * (last or "reversed" not in context.directions)]:
            self._waiting.append((values[:, start:end], scores[start:end], labels[start:end]))
            held, *arrays = zip(*self._waiting, strict=True)
            done.append(self._labelled(torch.cat(held, dim=1), *map(np.concatenate, arrays)))
            self._waiting, start = [], end
        self._waiting.append((values[:, start:], scores[start:], labels[start:]))
        return torch.cat(done, dim=1)

    def _segment_ends(self, labels: np.ndarray) -> list[int]:
        ends, (pause_frames, longest_frames) = [], self._context.limits
        for end, pause in enumerate((labels.argmax(axis=1) == PAUSE_LABEL).tolist(), 1):
            self._held, self._paused = self._held + 1, (self._paused + 1) * pause
            if self._paused >= pause_frames or self._held >= longest_frames:
                self._held = self._paused = 0
                ends.append(end)
        return ends

    def _labelled(self, values: Tensor, scores: np.ndarray, forward: np.ndarray) -> Tensor:
        labels = {"forward": forward}
        if "reversed" in self._context.directions:
            labels["reversed"] = self._context.recognise(scores[::-1], np.zeros(scores.shape[1]), "reversed")[::-1]
        joined = np.concatenate([labels[direction] for direction in self._context.directions], axis=1)
        return torch.cat([values, torch.from_numpy(joined).to(values)[None]], dim=2)


def cluster_states(weights: np.ndarray, pauses: list[int], count: int) -> list[int]:
    """Each state's label, by complete linkage on the symmetric divergence of mixture weights (state, component).

    The `pauses` have `PAUSE_LABEL` to themselves, beside `count` others.
    """
    speech = np.setdiff1d(np.arange(len(weights)), pauses)
    cross = weights[speech] @ np.log(weights[speech]).T
    divergences = cross.diagonal()[:, None] - cross
    labels = np.full(len(weights), PAUSE_LABEL)
    tree = linkage(squareform((divergences + divergences.T).clip(min=0) / 2, checks=False), "complete")
    labels[speech] = 1 + cut_tree(tree, min(count, len(speech)))[:, 0]
    return labels.tolist()


@njit(cache=True, nogil=True)
def _viterbi_scores(
    source: np.ndarray, target: np.ndarray, steps: np.ndarray, scores: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """Each state's best path, relative to the frame's best, (frame, state). `before` becomes the last frame's."""
    paths = np.empty(scores.shape, np.float32)
    for frame in range(len(scores)):
        arriving = np.full(len(before), _UNSEEN)
        for step in range(len(steps)):
            arriving[target[step]] = max(arriving[target[step]], before[source[step]] + steps[step])
        arriving += scores[frame]
        before[:] = arriving - arriving.max()
        paths[frame] = before
    return paths


clustered = cluster_states  # earlier name
