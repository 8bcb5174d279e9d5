"""The compiled unpacking, against the plain one."""

import numpy as np
import pytest

from dsr import DsrError
from dsr.wire.bits import packed_size
from dsr.wire.entropy_payload import EntropyPayload
from dsr.wire.payload import FixedPayload


def outcome(unpack, data, frames):
    try:
        return unpack(data, frames).tolist()
    except DsrError as error:
        return str(error)


def assert_same_outcomes(payload, cases):
    compiled = payload.compile_unpack()
    expected = [outcome(payload.unpack, *case) for case in cases]
    assert [outcome(compiled, *case) for case in cases] == expected
    assert {type(result) for result in expected} == {list, str}


@pytest.mark.parametrize("ranks", [0, 1, 3])
def test_entropy_coded_packets_of_any_bytes(ranks):
    rng = np.random.default_rng(ranks)
    limits = [14] + [8, 14] * ranks
    payload = EntropyPayload.fit([rng.integers(0, limits, (99, len(limits)))], 14, 8, 2)
    cases = [(rng.bytes(rng.integers(0, 40)), int(rng.integers(0, 60))) for _ in range(500)]
    assert_same_outcomes(payload, [*cases, (b"\xff\xff\xff\xff", 1), (b"", 1025)])


@pytest.mark.parametrize(("widths", "limits"), [([4, 5, 0], [15, 32, 1]), ([32, 1, 32], [2**32, 2, 2**32])])
def test_fixed_packets_of_any_bytes(widths, limits):
    rng = np.random.default_rng(0)
    cases = [(rng.bytes(packed_size(frames, widths)), frames) for frames in rng.integers(0, 20, 200).tolist()]
    assert_same_outcomes(FixedPayload(widths, limits), [*cases, (b"short", 99)])
