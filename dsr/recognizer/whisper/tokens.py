"""Whisper's tokens: the special ones, and the way from the others to words."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tokenizers import Tokenizer

from dsr.recognizer.whisper.weights import Weights

TOKENIZER = "tokenizer.json"

_MULTILINGUAL_SIZE = 51_865  # the vocabulary of the models for English alone is smaller
_LOOP_TOKENS = 20  # fewer can be real, as in a telephone number
_LOOP_REPEATS = 4


class Vocabulary:
    """A model's tokeniser and its settings for the search. What its config.json lacks or has wrong is made good."""

    def __init__(self, folder: Path, weights: Weights) -> None:
        self._tokenizer = Tokenizer.from_file(str(folder / TOKENIZER))
        self.start = _special(self._tokenizer, "startoftranscript")
        self.end = _special(self._tokenizer, "endoftext")
        self.transcribe = _special(self._tokenizer, "transcribe")
        self.no_timestamps = _special(self._tokenizer, "notimestamps")
        self.no_speech = self.no_timestamps - 1  # tokenisers differ in its name
        self.languages = language_tokens(self._tokenizer) if weights.vocabulary_size >= _MULTILINGUAL_SIZE else {}
        config = json.loads((folder / "config.json").read_bytes())
        self.suppressed = [token for token in config.get("suppress_ids") or [] if 0 <= token < self.end]
        first = [token for token in config.get("suppress_ids_begin") or [] if 0 <= token <= self.end]
        self.suppressed_first = self.suppressed + first
        layers = len(weights.layers("decoder"))
        self.alignment_heads = alignment_heads(config.get("alignment_heads"), layers, weights.heads)

    def decode(self, tokens: list[int]) -> str:
        return self._tokenizer.decode(tokens)

    def prompt(self, text: str, max_tokens: int) -> list[int]:
        """The tokens that give Whisper `text`, or its end, as what was said before."""
        if not text:
            return []
        hints = self._tokenizer.encode(" " + text.strip().replace("<|", "< |"), add_special_tokens=False).ids
        return [_special(self._tokenizer, "startofprev"), *hints[-max_tokens:]]


def language_tokens(tokenizer: Tokenizer) -> dict[str, int]:
    """The token of each language, by its code."""
    tokens = range(_special(tokenizer, "startoftranscript") + 1, _special(tokenizer, "translate"))
    return {str(tokenizer.id_to_token(token)).strip("<|>"): token for token in tokens}


def alignment_heads(listed: list[list[int]] | None, layers: int, heads: int) -> list[list[int]]:
    """The pairs of decoder layer and head whose attention follows the speech; by default all of the later layers.

    A distilled model may list its teacher's, which it does not have.

    >>> alignment_heads([[0, 1], [7, 0]], layers=2, heads=2)
    [[1, 0], [1, 1]]
    """
    if listed and all(0 <= layer < layers and 0 <= head < heads for layer, head in listed):
        return listed
    return [[layer, head] for layer in range(layers // 2, layers) for head in range(heads)]


def _special(tokenizer: Tokenizer, name: str) -> int:
    token = tokenizer.token_to_id(f"<|{name}|>")
    if token is None:
        raise ValueError(f"its {TOKENIZER} has no <|{name}|>")
    return token


class WordSpan(NamedTuple):
    text: str
    first: int
    end: int
    """The index of the token after its last."""


def split_words(tokens: list[int], decode: Callable[[list[int]], str]) -> list[WordSpan]:
    """A word begins with each token that begins with a space. Punctuation stays on its word."""
    firsts = [index for index, token in enumerate(tokens) if not index or decode([token])[:1].isspace()]
    spans = []
    for first, end in zip(firsts, [*firsts[1:], len(tokens)], strict=False):
        if text := " ".join(decode(tokens[first:end]).split()):
            spans.append(WordSpan(text, first, end))
    return spans


class Repetition(NamedTuple):
    """The tokens from `first` to before `end` repeat themselves every `period`."""

    first: int
    end: int
    period: int


def repetitions(tokens: list[int]) -> list[Repetition]:
    """Find the long runs of one phrase. They were either said so, or are how Whisper's search fails.

    >>> repetitions([1, 2] + [3, 4] * 30 + [5])
    [Repetition(first=2, end=62, period=2)]
    >>> repetitions([7, 7, 7, 7, 7])
    []
    """
    found = []
    first = 0
    while first < len(tokens):
        for period in range(1, (len(tokens) - first) // _LOOP_REPEATS + 1):
            end = first + period
            while end < len(tokens) and tokens[end] == tokens[end - period]:
                end += 1
            if end - first >= max(_LOOP_TOKENS, _LOOP_REPEATS * period):
                found.append(Repetition(first, end, period))
                first = end - 1
                break
        first += 1
    return found
