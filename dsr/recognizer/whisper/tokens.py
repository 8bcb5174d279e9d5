"""From Whisper's tokens to words."""

from collections.abc import Callable
from typing import NamedTuple

_LOOP_TOKENS = 20  # fewer can be real, as in a telephone number
_LOOP_REPEATS = 4
_KEPT_REPEATS = 2


class WordSpan(NamedTuple):
    text: str
    first: int
    end: int
    """The index of the token after its last."""


def split_words(tokens: list[int], decode: Callable[[list[int]], str]) -> list[WordSpan]:
    """A word begins with each token that begins with a space. Punctuation stays on its word."""
    firsts = [index for index, token in enumerate(tokens) if not index or decode([token])[:1].isspace()]
    spans = []
    for first, end in zip(firsts, [*firsts[1:], len(tokens)], strict=True):
        if text := " ".join(decode(tokens[first:end]).split()):
            spans.append(WordSpan(text, first, end))
    return spans


def without_loops(tokens: list[int]) -> list[int]:
    """Cut short every long run of one phrase, which is how greedy search fails.

    >>> without_loops([1, 2] + [3, 4] * 30 + [5])
    [1, 2, 3, 4, 3, 4, 5]
    >>> without_loops([7, 7, 7, 7, 7])
    [7, 7, 7, 7, 7]
    """
    for start in range(len(tokens)):
        for period in range(1, (len(tokens) - start) // _LOOP_REPEATS + 1):
            end = start + period
            while end < len(tokens) and tokens[end] == tokens[end - period]:
                end += 1
            if end - start >= max(_LOOP_TOKENS, _LOOP_REPEATS * period):
                return tokens[: start + _KEPT_REPEATS * period] + without_loops(tokens[end:])
    return tokens
