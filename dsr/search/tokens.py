"""The beam search's inner loops, over the flat arrays of a `Graph`. They release the GIL."""

import numpy as np
from numba import njit

_BINS = 256


TOKEN = np.dtype([("node", np.uint32), ("score", np.float32), ("link", np.int32), ("arc", np.int32)])
"""A path's head: its score relative to the best, its newest link, and the arc that it has just taken."""
LINK = np.dtype([("previous", np.int32), ("arc", np.int32), ("frame", np.int64)])
"""A traced arc on a path. A link always comes after the one that it points to."""
STATUS = np.dtype(
    [("frame", np.int64), ("tokens", np.int64), ("links", np.int64), ("best", np.float64), ("beam", np.float64)]
)


@njit(cache=True, nogil=True)
def advance(
    offsets: np.ndarray,
    target: np.ndarray,
    state: np.ndarray,
    weight: np.ndarray,
    traced: np.ndarray,
    scores: np.ndarray,
    beam: float,
    status: np.ndarray,
    tokens: np.ndarray,
    links: np.ndarray,
    candidates: np.ndarray,
    slots: np.ndarray,
) -> int:
    """Pass tokens through `scores` (frame, state). Returns the frames done: fewer than all if `links` fills up.

    `len(tokens)` caps the active nodes. `candidates` and `slots` are scratch space (node,), and `slots` is all -1
    before and after.
    """
    offsets, target, state = offsets.view(np.uint32), target.view(np.uint32), state.view(np.uint32)  # never negative
    search = status[0]
    histogram = np.empty(_BINS + 1, np.int32)
    for frame in range(len(scores)):
        if search.links + len(tokens) > len(links):
            return frame
        row, width = scores[frame], np.float32(search.beam)
        count, best, cutoff = 0, np.float32(-np.inf), np.float32(-np.inf)
        for index in range(search.tokens):  # the best token is the first, which tightens the cutoff early
            node, before, link = tokens[index].node, tokens[index].score, tokens[index].link
            for arc in range(offsets[node], offsets[node + 1]):
                score = before + weight[arc] + row[state[arc]]
                if not score > cutoff:
                    continue
                if score > best:
                    best, cutoff = score, score - width
                slot = slots[target[arc]]
                if slot < 0:
                    slot = slots[target[arc]] = count
                    count += 1
                elif score <= candidates[slot].score:
                    continue
                candidate = candidates[slot]
                candidate.node, candidate.score, candidate.link, candidate.arc = target[arc], score, link, arc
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
            if traced[candidate.arc]:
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
    return len(scores)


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
def trace_back(links: np.ndarray, link: int) -> np.ndarray:
    """The indices of the links that lead up to `link`, oldest first."""
    chain = []
    while link >= 0:
        chain.append(link)
        link = links[link].previous
    return np.array(chain[::-1], np.int64)
