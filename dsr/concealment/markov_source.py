"""The Markov source of one field of the symbols (Ion and Haeb-Umbach, 3.1), and its posteriors across a gap."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from dsr.storage import Tree
from dsr.wire.redundancy import LOST

_DISCOUNT = 0.9
_NEGLIGIBLE = 1e-3  # a less likely state is followed through the back-off alone; a lower limit predicts no better


class _Chain(NamedTuple):
    """P(j | i) = the sparse row's entry + `rest`[i] x `coarse`[i's symbol, j's symbol] x `shares`[j]."""

    offsets: np.ndarray
    targets: np.ndarray
    probabilities: np.ndarray
    rest: np.ndarray
    coarse: np.ndarray
    shares: np.ndarray
    prior: np.ndarray


@dataclass(frozen=True, eq=False)
class MarkovSource:
    """State = symbol x `hidden` + a part that is never sent. It keeps the counts of the pairs that training showed."""

    symbols: int
    hidden: int
    earlier: np.ndarray  # (pair,)
    later: np.ndarray
    counts: np.ndarray

    @classmethod
    def fit(cls, utterances: Sequence[np.ndarray], symbols: int, hidden: int = 1) -> "MarkovSource":
        """From each utterance's states, (frame,)."""
        size = symbols * hidden
        pairs = np.concatenate([states[:-1].astype(np.int64) * size + states[1:] for states in utterances])
        seen, counts = np.unique(pairs, return_counts=True)
        return cls(symbols, hidden, *(part.astype(np.int32) for part in (*np.divmod(seen, size), counts)))

    def posteriors(self, before: np.ndarray, frames: int, after: np.ndarray) -> np.ndarray:
        """(frame, symbol) for a gap between two runs of this field's symbols.

        The backward pass is the forward pass of the reversed chain, over the prior, so that it can prune too.
        """
        forward, backward = self._chains
        joint = (
            _predict(*forward, before, frames) * _predict(*backward, after[::-1].copy(), frames)[::-1] / forward.prior
        )
        joint = joint.reshape(frames, self.symbols, self.hidden).sum(axis=2)
        return joint / joint.sum(axis=1, keepdims=True)

    def information(self, utterances: Sequence[np.ndarray]) -> tuple[float, float]:
        """The bits that a symbol takes alone, and how many fewer after the previous state, on other utterances."""
        from scipy.sparse import csr_matrix

        chain = self._chains[0]
        earlier = np.concatenate([states[:-1] for states in utterances])
        later = np.concatenate([states[1:] for states in utterances]) // self.hidden
        seen = csr_matrix(
            (chain.probabilities, chain.targets // self.hidden, chain.offsets), (len(chain.rest), self.symbols)
        )
        following = seen.toarray()[earlier, later] + chain.rest[earlier] * chain.coarse[earlier // self.hidden, later]
        entropy = -np.log2(chain.prior.reshape(self.symbols, -1).sum(axis=1)[later]).mean()
        return float(entropy), float(entropy + np.log2(following).mean())

    @cached_property
    def _chains(self) -> tuple[_Chain, _Chain]:
        return self._chain(self.earlier, self.later), self._chain(self.later, self.earlier)

    def _chain(self, source: np.ndarray, target: np.ndarray) -> _Chain:
        """Absolute discounting, backing off to the symbols' own chain and from there to their prior."""
        size, hidden = self.symbols * self.hidden, self.hidden
        prior = np.bincount(self.later, self.counts, size) + 0.1
        by_symbol = prior.reshape(self.symbols, hidden).sum(axis=1)
        coarse = np.tile(by_symbol / by_symbol.sum(), (self.symbols, 1))
        if hidden > 1:
            np.add.at(coarse, (source // hidden, target // hidden), self.counts)
        order = np.argsort(source, kind="stable")
        probabilities = (self.counts - _DISCOUNT) / np.bincount(source, self.counts, size)[source]
        return _Chain(
            offsets=np.searchsorted(source[order], np.arange(size + 1)),
            targets=target[order].astype(np.uint32),
            probabilities=probabilities[order].astype(np.float32),
            rest=(1 - np.bincount(source, probabilities, size)).astype(np.float32),
            coarse=(coarse / coarse.sum(axis=1, keepdims=True)).astype(np.float32),
            shares=(prior / by_symbol.repeat(hidden)).astype(np.float32),
            prior=(prior / prior.sum()).astype(np.float32),
        )

    def to_tree(self) -> Tree:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@njit(cache=True, nogil=True, fastmath=True)
def _predict(
    offsets: np.ndarray,
    targets: np.ndarray,
    probabilities: np.ndarray,
    rest: np.ndarray,
    coarse: np.ndarray,
    shares: np.ndarray,
    prior: np.ndarray,
    seen: np.ndarray,
    frames: int,
) -> np.ndarray:
    """The distributions (frame, state) of the frames that follow the symbols `seen`."""
    hidden = len(prior) // len(coarse)
    beliefs = np.zeros((len(seen) + frames, len(prior)), np.float32)
    beliefs[0] = prior
    for frame in range(len(beliefs) - 1):
        belief, following, backed_off = beliefs[frame], beliefs[frame + 1], np.zeros(len(coarse), np.float32)
        known = seen[frame] if frame < len(seen) else LOST
        first, end = (0, len(coarse)) if known == LOST else (known, known + 1)
        scale = np.float32(1) / belief[first * hidden : end * hidden].sum()
        for symbol in range(first, end):
            left = np.float32(0)
            for state in range(symbol * hidden, (symbol + 1) * hidden):
                chance = belief[state] * scale
                if chance < _NEGLIGIBLE:
                    left += chance
                    continue
                left += chance * rest[state]
                for entry in range(offsets[state], offsets[state + 1]):
                    following[targets[np.uint64(entry)]] += chance * probabilities[np.uint64(entry)]
            for other in range(len(coarse)):
                backed_off[other] += left * coarse[symbol, other]
        for symbol in range(len(coarse)):
            for state in range(symbol * hidden, (symbol + 1) * hidden):
                following[np.uint64(state)] += backed_off[symbol] * shares[np.uint64(state)]
    return beliefs[len(seen) :]
