"""The beam search's inner loops, over the flat arrays of a `Graph`. They release the GIL."""

import math

import numpy as np
from numba import njit

from dsr.graph.graph import Boundary

_PAUSE = int(Boundary.SILENCE)
_BINS = 256
_TINY = 1e-20

ARC = np.dtype([("target", np.uint32), ("state", np.uint32), ("weight", np.float32), ("label", np.int32)])
"""All that the search reads of an arc, in one place. `label` is its index in the graph, or -1 if it is not traced."""
TOKEN = np.dtype([("node", np.uint32), ("score", np.float32), ("link", np.int32), ("arc", np.int32)])
"""A path's head: its score relative to the best, its newest link, and the label of the arc that it has just taken."""
LINK = np.dtype([("previous", np.int32), ("arc", np.int32), ("frame", np.int64)])
"""A traced arc on a path. A link always comes after the one that it points to."""
STATUS = np.dtype(
    [("frame", np.int64), ("tokens", np.int64), ("links", np.int64), ("best", np.float64), ("beam", np.float64)]
)


@njit(cache=True, nogil=True)
def sort_arcs(
    offsets: np.ndarray, target: np.ndarray, state: np.ndarray, weight: np.ndarray, traced: np.ndarray, arcs: np.ndarray
) -> None:
    """Fill `arcs`, each node's likeliest first, so that the search can stop at the first one that is hopeless."""

    def put(position: int, index: int) -> None:
        arc = arcs[position]
        arc.target, arc.state, arc.weight = target[index], state[index], weight[index]
        arc.label = index if traced[index] else -1

    for node in range(len(offsets) - 1):
        first, end = offsets[node], offsets[node + 1]
        if end - first == 2:  # most nodes
            swap = int(weight[first] < weight[first + 1])
            put(first, first + swap)
            put(first + 1, first + 1 - swap)
        else:
            for rank, index in enumerate(np.argsort(-weight[first:end])):
                put(first + rank, first + index)


@njit(cache=True, nogil=True)
def advance(
    offsets: np.ndarray,
    arcs: np.ndarray,
    mixtures: np.ndarray,
    scale: float,
    beam: float,
    values: np.ndarray,
    classes: np.ndarray,
    status: np.ndarray,
    tokens: np.ndarray,
    links: np.ndarray,
    candidates: np.ndarray,
    slots: np.ndarray,
) -> int:
    """Pass tokens through some frames. Returns how many were done: fewer than all if `links` fills up.

    If `classes` (frame, n) has no columns, `values` (frame, state) are the scores. Otherwise `values` (frame, n) are
    those classes' posteriors, and a state's score is computed when an arc first needs it, as `scale` x the log of its
    `mixtures` (class, state + 1) of them. The last column holds each class's highest weight.

    `len(tokens)` caps the active nodes. `candidates` and `slots` are scratch space (node,), and `slots` is all -1
    before and after.
    """
    search, sparse = status[0], classes.shape[1] > 0
    histogram, row = np.empty(_BINS + 1, np.int32), np.empty(mixtures.shape[1], np.float32)

    def mixed(frame: int, state: np.uint32) -> np.float32:
        total = np.float32(_TINY)
        for field in range(classes.shape[1]):
            if not values[frame, field]:  # the posteriors fall, so no later one was sent either
                break
            total += values[frame, field] * mixtures[np.uint32(classes[frame, field]), state]
        return np.float32(scale) * math.log(total)

    for frame in range(len(values)):
        if search.links + len(tokens) > len(links):
            return frame
        if sparse:
            row[:] = np.nan
            ceiling = mixed(frame, np.uint32(len(row) - 1))
        else:
            row, ceiling = values[frame], np.float32(-np.inf)
            for emission in row:
                ceiling = max(ceiling, emission)
        width = np.float32(search.beam)
        count, best, cutoff = 0, np.float32(-np.inf), np.float32(-np.inf)
        for index in range(search.tokens):  # the best token is the first, which tightens the cutoff early
            node, before, link = tokens[index].node, tokens[index].score, tokens[index].link
            for position in range(offsets[node], offsets[node + np.uint32(1)]):
                arc = arcs[position]
                score = before + arc.weight
                if score + ceiling <= cutoff:
                    break
                emission = row[arc.state]
                if sparse and math.isnan(emission):
                    emission = row[arc.state] = mixed(frame, arc.state)
                score += emission
                if not score > cutoff:
                    continue
                if score > best:
                    best, cutoff = score, score - width
                slot = slots[arc.target]
                if slot < 0:
                    slot = slots[arc.target] = count
                    count += 1
                elif score <= candidates[np.uint32(slot)].score:
                    continue
                candidate = candidates[np.uint32(slot)]
                candidate.node, candidate.score, candidate.link, candidate.arc = arc.target, score, link, arc.label
        search.frame += 1
        search.beam = beam
        if count > len(tokens):
            histogram[:] = 0
            for slot in range(count):
                histogram[int(min((best - candidates[slot].score) / width, 1.0) * _BINS)] += 1
            fitting = max(1, int(np.searchsorted(histogram.cumsum(), len(tokens))))
            cutoff = best - width * np.float32(fitting / _BINS)
            search.beam = min(beam, best - cutoff + 0.5)

        kept = 0
        for slot in range(count):
            candidate = candidates[slot]
            slots[candidate.node] = -1
            if candidate.score < cutoff or (kept == len(tokens) and candidate.score < best):
                continue
            kept = min(kept, len(tokens) - 1)
            if candidate.arc >= 0:
                added = links[search.links]
                added.previous, added.arc, added.frame = candidate.link, candidate.arc, search.frame - 1
                candidate.link = search.links
                search.links += 1
            position = kept
            if candidate.score == best:
                tokens[kept], position = tokens[0], 0
            candidate.score -= best
            tokens[position] = candidate
            kept += 1
        search.tokens = kept
        search.best += best
    return len(values)


@njit(cache=True, nogil=True)
def collect_links(tokens: np.ndarray, links: np.ndarray) -> int:
    """Move the links that some token still reaches to the front, and return how many they are."""
    moved = np.full(len(links), -1, np.int32)
    for token in tokens:
        link = token.link
        while link >= 0 and moved[link] < 0:
            moved[link] = 0
            link = links[link].previous
    count = 0
    for link in range(len(links)):
        if moved[link] == 0:
            moved[link] = count
            links[count] = links[link]
            if links[count].previous >= 0:
                links[count].previous = moved[links[count].previous]
            count += 1
    for token in tokens:
        if token.link >= 0:
            token.link = moved[token.link]
    return count


@njit(cache=True, nogil=True)
def trace_back(links: np.ndarray, link: int) -> tuple[np.ndarray, np.ndarray]:
    """The frames and the arcs of the links that lead up to `link`, oldest first."""
    frames, arcs = [], []
    while link >= 0:
        frames.append(links[link].frame)
        arcs.append(links[link].arc)
        link = links[link].previous
    return np.array(frames[::-1], np.int64), np.array(arcs[::-1], np.int64)


@njit(cache=True, nogil=True)
def best_path(
    status: np.ndarray, tokens: np.ndarray, links: np.ndarray, final: np.ndarray, finished: bool
) -> tuple[np.ndarray, np.ndarray, float, bool]:
    """The fields of a `BestPath`. `final` (node,) counts once `finished`, if any path may end."""
    link, ending = tokens[0].link, -np.inf
    if finished:
        for token in tokens[: status[0].tokens]:
            if token.score + final[token.node] > ending:
                link, ending = token.link, token.score + final[token.node]
    frames, arcs = trace_back(links, link)
    complete = ending > -np.inf
    return frames, arcs, status[0].best + (ending if complete else tokens[0].score), complete


@njit(cache=True, nogil=True)
def keep_descendants(tokens: np.ndarray, links: np.ndarray, root: int) -> int:
    """Move the tokens whose paths hold the link `root` to the front, and return how many they are."""
    kept = 0
    for token in tokens:
        link = token.link
        while link > root:
            link = links[link].previous
        if link == root:
            tokens[kept] = token
            kept += 1
    return kept


@njit(cache=True, nogil=True)
def survey(tokens: np.ndarray, links: np.ndarray, boundary: np.ndarray, before: int) -> tuple[int, int, int, int]:
    """Four links of the best path, each -1 if there is none.

    They are the newest link of a word, the pause that follows it, the newest boundary before the frame `before`, and
    the oldest link.
    """
    word = pause = early = oldest = -1
    link = tokens[0].link
    while link >= 0:
        kind = boundary[links[link].arc]
        if word < 0:
            word, pause = (word, link) if kind == _PAUSE else (link, pause)
        if early < 0 and kind and links[link].frame < before:
            early = link
        oldest, link = link, links[link].previous
    return word, pause, early, oldest
