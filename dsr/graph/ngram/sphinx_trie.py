"""Reads the unigrams and bigrams of a trigram model in CMU Sphinx's binary trie format.

After a header come the tables that quantised values index, the unigrams, each higher order as packed bits, and last
the words. The trie is reversed: a unigram's children are the bigrams that end in it.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsr.errors import DsrError

_MAGIC = b"Trie Language Model\x03"  # with the order
_LOG_BASE = math.log(1.0001)
_VALUE_BITS = 16
_TABLES = 3  # the bigrams' probabilities, their back-off weights, and the trigrams' probabilities
_UNIGRAM = np.dtype([("probability", "<f4"), ("backoff", "<f4"), ("first_child", "<u4")])


@dataclass(frozen=True, eq=False)
class Bigram:
    """A back-off bigram in natural logarithms."""

    words: list[str]
    unigrams: np.ndarray  # (word,)
    backoffs: np.ndarray  # (word,)
    first: np.ndarray  # (bigram,) indices into the words
    second: np.ndarray
    bigrams: np.ndarray


def read_bigram(path: Path) -> Bigram:
    data = path.read_bytes()
    if not data.startswith(_MAGIC):
        raise DsrError(f"{path}: not a trigram in Sphinx's trie format; install pocketsphinx 5")
    word_count, _, trigram_count, _ = np.frombuffer(data, "<u4", 4, len(_MAGIC)).tolist()
    offset = len(_MAGIC) + 16
    tables = np.frombuffer(data, "<f4", _TABLES << _VALUE_BITS, offset)
    offset += tables.nbytes
    unigrams = np.frombuffer(data, _UNIGRAM, word_count + 1, offset)
    packed = np.frombuffer(data, np.uint8, offset=offset + unigrams.nbytes)

    # A bigram is its first word, its back-off weight, its probability, and the place of its first child.
    children: np.ndarray = np.diff(unigrams["first_child"].astype(np.int64))
    word_bits = word_count.bit_length()
    starts = np.arange(children.sum()) * (word_bits + 2 * _VALUE_BITS + trigram_count.bit_length())
    words = data.rsplit(b"\0", word_count + 1)[1:-1]
    return Bigram(
        words=[word.decode() for word in words],
        unigrams=unigrams["probability"][:-1].astype(np.float64) * _LOG_BASE,
        backoffs=unigrams["backoff"][:-1].astype(np.float64) * _LOG_BASE,
        first=_bit_fields(packed, starts, word_bits),
        second=np.repeat(np.arange(word_count), children),
        bigrams=tables[_bit_fields(packed, starts + word_bits + _VALUE_BITS, _VALUE_BITS)] * np.float64(_LOG_BASE),
    )


def _bit_fields(packed: np.ndarray, starts: np.ndarray, bits: int) -> np.ndarray:
    """Read the little-endian numbers of up to 25 bits that begin at those bit positions."""
    four_bytes = sum(packed[starts // 8 + byte].astype(np.int64) << (8 * byte) for byte in range(4))
    return (four_bytes >> (starts % 8)) & ((1 << bits) - 1)
