"""The range coder, against the entropy and against its statement in docs/formats.md."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsr.wire.range_coder import RangeDecoder, RangeEncoder

FORMATS = Path(__file__).parents[2] / "docs" / "formats.md"


def encoded(symbols, cumulative):
    encoder = RangeEncoder()
    for symbol in symbols:
        encoder.put(symbol, cumulative)
    return encoder.finish()


@given(st.lists(st.integers(1, 30_000), min_size=1, max_size=9), st.lists(st.integers(0, 99), max_size=200))
def test_range_coding_is_lossless_and_within_a_byte_of_the_entropy(frequencies, draws):
    cumulative = np.cumsum([0, *frequencies]).tolist()
    symbols = [draw % len(frequencies) for draw in draws]
    payload = encoded(symbols, cumulative)
    decoder = RangeDecoder(payload)
    assert [decoder.get(cumulative) for _ in symbols] == symbols
    information = -sum(np.log2(frequencies[symbol] / cumulative[-1]) for symbol in symbols)
    assert 8 * len(payload) <= information + 8.5


@pytest.fixture
def documented():
    """The functions that the manual prints."""
    section = FORMATS.read_text(encoding="utf-8").partition("### The range coder")[2]
    functions = {}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL).group(1), functions)
    return functions


def shares(symbols, cumulative):
    return [(cumulative[s], cumulative[s + 1] - cumulative[s], cumulative[-1]) for s in symbols]


def random_messages(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        frequencies = rng.integers(1, rng.choice([2, 3, 30, 30_000, 2**21]), rng.integers(1, 9))
        yield rng.integers(0, len(frequencies), rng.integers(0, 60)).tolist(), np.cumsum([0, *frequencies]).tolist()


def test_the_documented_encoder_gives_the_same_bytes(documented):
    for symbols, cumulative in random_messages(2000):
        assert documented["encode"](shares(symbols, cumulative)) == encoded(symbols, cumulative)


def test_the_documented_encoder_carries_through_a_run_of_full_bytes(documented):
    cumulative = [0, 1, 2, 3]
    decoder = RangeDecoder(b"\x80")  # so the interval straddles one half until the last symbols
    symbols = [decoder.get(cumulative) for _ in range(60)] + [2, 2]
    carry = documented["carry"]
    before_carries = []
    documented["carry"] = lambda out: (before_carries.append(bytes(out)), carry(out))
    assert documented["encode"](shares(symbols, cumulative)) == encoded(symbols, cumulative)
    assert any(out.endswith(b"\xff\xff\xff") for out in before_carries)


def test_the_documented_encoder_stays_within_33_bits(documented):
    values = set()

    def record(frame, event, argument):
        values.update(value for value in frame.f_locals.values() if isinstance(value, int))
        return record

    messages = [shares(*message) for message in random_messages(50)]
    tracer = sys.gettrace()
    sys.settrace(record)
    for message in messages:
        documented["encode"](message)
    sys.settrace(tracer)
    assert 2**32 < max(values) < 2**33
