"""The Markov source of one field of the symbols (Ion and Haeb-Umbach, 3.1), and its posteriors across a gap."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from dsr.wire.base import LOST

_DISCOUNT = 0.9
_PSEUDO_COUNT = 0.1
_NEGLIGIBLE = 1e-3  # a less likely state is followed through the back-off alone; a lower limit predicts no better


class _Transitions(NamedTuple):
    """P(j | i) = the sparse row's entry + `backoff`[i] x `symbol_bigram`[i's symbol, j's symbol] x `shares`[j]."""

    offsets: np.ndarray  # (state + 1,) the sparse row of state i is at offsets[i]:offsets[i + 1]
    targets: np.ndarray  # (pair,)
    probabilities: np.ndarray  # (pair,)
    backoff: np.ndarray  # (state,) the probability that the sparse row leaves over
    symbol_bigram: np.ndarray  # (symbol, symbol)
    shares: np.ndarray  # (state,) of its symbol's prior
    prior: np.ndarray  # (state,)


@dataclass(frozen=True, eq=False)
class MarkovSource:
    """A first-order Markov chain, kept as the counts of the pairs of states that training showed.

    A state is symbol x `hidden` + a part that is never sent.
    """

    symbols: int
    hidden: int
    earlier: np.ndarray  # (pair,)
    later: np.ndarray
    counts: np.ndarray

    @classmethod
    def fit(cls, utterances: Sequence[np.ndarray], symbols: int, hidden: int = 1) -> "MarkovSource":
        """From each utterance's states, (frame,)."""
        state_count = symbols * hidden
        pairs = np.concatenate([states[:-1].astype(np.int64) * state_count + states[1:] for states in utterances])
        seen, counts = np.unique(pairs, return_counts=True)
        earlier, later = np.divmod(seen, state_count)
        return cls(symbols, hidden, earlier.astype(np.int32), later.astype(np.int32), counts.astype(np.int32))

    def posteriors(self, before: np.ndarray, frames: int, after: np.ndarray) -> np.ndarray:
        """The symbols' posteriors (frame, symbol) in a gap between two runs of this field's symbols.

        The backward pass is the forward pass of the reversed chain, over the prior, so that it can prune too.
        """
        forward = _predict(self._forward, before, frames)
        backward = _predict(self._backward, after[::-1].copy(), frames)[::-1]
        by_state = forward * backward / self._forward.prior
        by_symbol = by_state.reshape(frames, self.symbols, self.hidden).sum(axis=2)
        return by_symbol / by_symbol.sum(axis=1, keepdims=True)

    def information(self, utterances: Sequence[np.ndarray]) -> tuple[float, float]:
        """A symbol's entropy, and its mutual information with the state before, in bits, on held-out utterances."""
        from scipy.sparse import csr_matrix  # here, since a thin server has no scipy

        chain = self._forward
        state = np.concatenate([states[:-1] for states in utterances])
        next_symbol = np.concatenate([states[1:] for states in utterances]) // self.hidden
        sparse_rows = (chain.probabilities, chain.targets // self.hidden, chain.offsets)
        seen = csr_matrix(sparse_rows, (len(chain.prior), self.symbols)).toarray()[state, next_symbol]
        backed_off = chain.backoff[state] * chain.symbol_bigram[state // self.hidden, next_symbol]
        symbol_prior = chain.prior.reshape(self.symbols, self.hidden).sum(axis=1)
        entropy = -np.log2(symbol_prior[next_symbol]).mean()
        conditional_entropy = -np.log2(seen + backed_off).mean()
        return float(entropy), float(entropy - conditional_entropy)

    def to_tree(self) -> dict[str, int | np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _forward(self) -> _Transitions:
        return self._smoothed(self.earlier, self.later)

    @cached_property
    def _backward(self) -> _Transitions:
        return self._smoothed(self.later, self.earlier)

    def _smoothed(self, source: np.ndarray, target: np.ndarray) -> _Transitions:
        """Absolute discounting, backing off to the symbols' own bigram and from there to their prior."""
        state_count = self.symbols * self.hidden
        state_counts = np.bincount(self.later, self.counts, state_count) + _PSEUDO_COUNT
        symbol_counts = state_counts.reshape(self.symbols, self.hidden).sum(axis=1)
        bigram_counts = np.tile(symbol_counts / symbol_counts.sum(), (self.symbols, 1))
        if self.hidden > 1:
            np.add.at(bigram_counts, (source // self.hidden, target // self.hidden), self.counts)
        probabilities = (self.counts - _DISCOUNT) / np.bincount(source, self.counts, state_count)[source]
        order = np.argsort(source, kind="stable")
        return _Transitions(
            offsets=np.searchsorted(source[order], np.arange(state_count + 1)),
            targets=target[order].astype(np.uint32),
            probabilities=probabilities[order].astype(np.float32),
            backoff=(1 - np.bincount(source, probabilities, state_count)).astype(np.float32),
            symbol_bigram=(bigram_counts / bigram_counts.sum(axis=1, keepdims=True)).astype(np.float32),
            shares=(state_counts / symbol_counts.repeat(self.hidden)).astype(np.float32),
            prior=(state_counts / state_counts.sum()).astype(np.float32),
        )


@njit(cache=True, nogil=True, fastmath=True)
def _predict(chain: _Transitions, seen: np.ndarray, frames: int) -> np.ndarray:
    """The forward algorithm: the distributions (frame, state) of the frames that follow the symbols `seen`."""
    symbols = len(chain.symbol_bigram)
    hidden = len(chain.prior) // symbols
    beliefs = np.zeros((len(seen) + frames, len(chain.prior)), np.float32)
    beliefs[0] = chain.prior
    for frame in range(len(beliefs) - 1):
        belief = beliefs[frame]
        next_belief = beliefs[frame + 1]
        is_known = frame < len(seen) and seen[frame] != LOST
        first_symbol = seen[frame] if is_known else 0
        end_symbol = first_symbol + 1 if is_known else symbols
        scale = np.float32(1) / belief[first_symbol * hidden : end_symbol * hidden].sum()

        # Unsigned indices spare numba the test for negative ones.
        backed_off = np.zeros(symbols, np.float32)
        for symbol in range(first_symbol, end_symbol):
            left_over = np.float32(0)
            for state in range(symbol * hidden, (symbol + 1) * hidden):
                probability = belief[state] * scale
                if probability < _NEGLIGIBLE:
                    left_over += probability
                    continue
                left_over += probability * chain.backoff[state]
                for pair in range(chain.offsets[state], chain.offsets[state + 1]):
                    next_belief[chain.targets[np.uint64(pair)]] += probability * chain.probabilities[np.uint64(pair)]
            for next_symbol in range(symbols):
                backed_off[next_symbol] += left_over * chain.symbol_bigram[symbol, next_symbol]
        for symbol in range(symbols):
            for state in range(symbol * hidden, (symbol + 1) * hidden):
                next_belief[np.uint64(state)] += backed_off[symbol] * chain.shares[np.uint64(state)]
    return beliefs[len(seen) :]
