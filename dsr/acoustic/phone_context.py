"""Phone recognisers that run beside the word recogniser (Stemmer et al.), and give it a label for each frame."""

from typing import Literal, NamedTuple

import numpy as np
import torch
from numba import njit
from pydantic import PositiveFloat, PositiveInt
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from torch import Tensor

from dsr.acoustic.base import AcousticModel
from dsr.stage import Stage, register
from dsr.storage import StageConfig

Direction = Literal["forward", "reversed"]
SILENCE_LABEL = 0
_UNSEEN = -12.0  # the log probability of any step that training did not show
_LOWEST_SCORE = -60


@register("phone_context")
class PhoneContext(Stage):
    """Phone recognisers that append to each frame, for each of `directions`, scores of the states' `labels`.

    The phone loop is a bigram over the states of `acoustic`, with `steps` different pairs. The reversed recogniser
    waits for a segment's end: `pause_frames` that the forward one takes for silence, or else `longest_frames`.
    """

    pairs: Tensor  # (2, step) the earlier and the later state
    counts: Tensor  # (step,)

    def __init__(
        self,
        acoustic: StageConfig,
        labels: list[int],
        steps: PositiveInt,
        directions: list[Direction],
        scale: PositiveFloat,
        pause_frames: PositiveInt,
        longest_frames: PositiveInt,
    ) -> None:
        super().__init__()
        self.acoustic = AcousticModel.from_config(acoustic)
        self.directions = directions
        self.scale = scale
        self.silence_frames = pause_frames
        self.longest_frames = longest_frames
        has_label = np.eye(max(labels) + 1, dtype=np.float32)[labels]
        self.averaging = has_label / has_label.sum(axis=0)
        """(state, label): takes the mean over each label's states."""
        self.register_buffer("pairs", torch.zeros(2, steps, dtype=torch.long))
        self.register_buffer("counts", torch.ones(steps))

    def recognise(self, scores: np.ndarray, viterbi: np.ndarray, direction: Direction) -> np.ndarray:
        """Equations 7 and 8: scores (frame, state) to the labels' scores (frame, label), which sum to one.

        It goes on from the Viterbi scores `viterbi` (state,), and leaves the last frame's there.
        """
        earlier, later = self.pairs.cpu().numpy()
        source = earlier if direction == "forward" else later
        target = later if direction == "forward" else earlier
        counts = self.counts.cpu().numpy()
        log_probabilities = np.log(counts / np.bincount(source, counts)[source])
        state_scores = _viterbi_scores(source, target, log_probabilities, scores, viterbi)
        labels = np.exp(state_scores.clip(min=_LOWEST_SCORE)) @ self.averaging
        return labels / labels.sum(axis=1, keepdims=True)


class _Frames(NamedTuple):
    """Frames that the forward recogniser has seen."""

    values: Tensor  # (1, frame, value)
    scores: np.ndarray  # (frame, state)
    forward_labels: np.ndarray  # (frame, label)

    def between(self, start: int, end: int | None) -> "_Frames":
        return _Frames(self.values[:, start:end], self.scores[start:end], self.forward_labels[start:end])

    @staticmethod
    def joined(parts: "list[_Frames]") -> "_Frames":
        values, scores, forward_labels = zip(*parts, strict=True)
        return _Frames(torch.cat(values, dim=1), np.concatenate(scores), np.concatenate(forward_labels))


class ContextStream:
    """Runs a `PhoneContext` chunk by chunk. What it gives depends on the stream alone, not on its chunks.

    The reversed recogniser reads each segment from its end, so frames wait until their segment is over. With
    `pause_frames` 2, where the forward recogniser hears speech as S and silence as a dot:

        pushed   [S S .]   [. S S]     [S], last
        given    []        [S S . .]   [S S S]
    """

    def __init__(self, context: PhoneContext) -> None:
        self._context = context
        self._viterbi = np.zeros(context.acoustic.states)
        self._waiting: list[_Frames] = []
        self._segment_frames = 0
        self._silent_frames = 0

    def push(self, values: Tensor, last: bool = False) -> Tensor:
        """(1, frame, value) to the frames that are complete, (1, frame, value + direction x label)."""
        context = self._context
        scores = context.scale * context.acoustic(values)[0].detach().cpu().numpy()
        chunk = _Frames(values, scores, context.recognise(scores, self._viterbi, "forward"))
        ends = self._segment_ends(chunk.forward_labels)
        if last or "reversed" not in context.directions:
            ends.append(len(scores))

        segments = []
        start = 0
        for end in ends:
            segments.append(_Frames.joined([*self._waiting, chunk.between(start, end)]))
            self._waiting = []
            start = end
        self._waiting.append(chunk.between(start, None))
        if not segments:
            return self._with_labels(chunk.between(0, 0))
        return torch.cat([self._with_labels(segment) for segment in segments], dim=1)

    def _segment_ends(self, forward_labels: np.ndarray) -> list[int]:
        context = self._context
        ends = []
        for frame, label in enumerate(forward_labels.argmax(axis=1).tolist()):
            self._segment_frames += 1
            self._silent_frames = self._silent_frames + 1 if label == SILENCE_LABEL else 0
            if self._silent_frames >= context.silence_frames or self._segment_frames >= context.longest_frames:
                self._segment_frames = 0
                self._silent_frames = 0
                ends.append(frame + 1)
        return ends

    def _with_labels(self, segment: _Frames) -> Tensor:
        context = self._context
        labels = {"forward": segment.forward_labels}
        if "reversed" in context.directions:
            backwards = context.recognise(segment.scores[::-1], np.zeros_like(self._viterbi), "reversed")
            labels["reversed"] = backwards[::-1]
        appended = np.concatenate([labels[direction] for direction in context.directions], axis=1)
        return torch.cat([segment.values, torch.from_numpy(appended).to(segment.values)[None]], dim=2)


def cluster_states(weights: np.ndarray, silence_states: list[int], count: int) -> list[int]:
    """Each state's label, by complete linkage on the symmetric divergence of mixture weights (state, component).

    The `silence_states` have `SILENCE_LABEL` to themselves, beside `count` others.
    """
    speech_states = np.setdiff1d(np.arange(len(weights)), silence_states)
    expected_logs = weights[speech_states] @ np.log(weights[speech_states]).T
    divergences = expected_logs.diagonal()[:, None] - expected_logs
    distances = (divergences + divergences.T).clip(min=0) / 2
    dendrogram = linkage(squareform(distances, checks=False), "complete")
    labels = np.full(len(weights), SILENCE_LABEL)
    labels[speech_states] = 1 + cut_tree(dendrogram, min(count, len(speech_states)))[:, 0]
    return labels.tolist()


@njit(cache=True, nogil=True)
def _viterbi_scores(
    source: np.ndarray, target: np.ndarray, log_probabilities: np.ndarray, scores: np.ndarray, viterbi: np.ndarray
) -> np.ndarray:
    """Each state's best path, relative to the frame's best, (frame, state). `viterbi` becomes the last frame's."""
    paths = np.empty(scores.shape, np.float32)
    for frame in range(len(scores)):
        arriving = np.full(len(viterbi), _UNSEEN)
        for step in range(len(source)):
            arriving[target[step]] = max(arriving[target[step]], viterbi[source[step]] + log_probabilities[step])
        arriving += scores[frame]
        viterbi[:] = arriving - arriving.max()
        paths[frame] = viterbi
    return paths
