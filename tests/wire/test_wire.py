"""Fixed-width fields, frame pairs and `.dsr` files."""

import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsr import DsrError
from dsr.wire import bits, frame_pairs
from dsr.wire.stream import Contract, Packet, Stream

CONTRACT = Contract("set48:00000000", "top4x5:00000000", 10)
packets = st.lists(st.builds(Packet, st.integers(0, 10**6), st.binary(max_size=300)), max_size=4).map(tuple)


@given(st.lists(st.integers(0, 32), min_size=1, max_size=6), st.integers(0, 9), st.randoms(use_true_random=False))
def test_packing_is_one_little_endian_integer(widths, frames, random):
    symbols = np.array([[random.randrange(2**w) for w in widths] for _ in range(frames)], np.int64)
    symbols = symbols.reshape(frames, len(widths))
    number = 0
    offset = 0
    for symbol, width in zip(symbols.ravel().tolist(), widths * frames, strict=True):
        number |= symbol << offset
        offset += width
    payload = bits.pack(symbols, widths)
    assert payload == number.to_bytes((offset + 7) // 8, "little")
    np.testing.assert_array_equal(bits.unpack(payload, frames, widths), symbols)


def test_a_payload_of_the_wrong_length_is_refused():
    with pytest.raises(DsrError, match="3 frames take 17 bytes, but the packet has 16"):
        bits.unpack(bytes(16), 3, [44 // 2] * 2)


def test_frame_pair_has_the_layout_of_rfc_4060():
    payload = frame_pairs.pack(np.array([[1, 2, 3, 4, 5, 6, 0x87], [7, 8, 9, 10, 11, 12, 0xB2]]))
    assert payload[:11].hex(" ") == "81 30 10 85 71 78 20 89 b2 30 b2"
    assert len(payload) == 12
    assert payload[11] >> 4 == 0


@pytest.mark.parametrize("frames", [0, 1, 2, 7])
def test_frame_pairs_are_multiples_of_the_generator_and_unpack(frames):
    indices = np.random.default_rng(frames).integers(0, [64] * 6 + [256], (frames, 7))
    payload = frame_pairs.pack(indices)
    np.testing.assert_array_equal(frame_pairs.unpack(payload, frames), indices)
    for pair in np.unpackbits(np.frombuffer(payload, np.uint8), bitorder="little").reshape(-1, 96):
        assert not (np.polydiv(pair[:92].astype(float), [1, 0, 0, 1, 1])[1] % 2).any()


def test_the_crc_catches_every_single_bit_error():
    number = int.from_bytes(frame_pairs.pack(np.arange(14).reshape(2, 7)), "little")
    for bit in range(92):
        with pytest.raises(DsrError, match="CRC"):
            frame_pairs.unpack((number ^ 1 << bit).to_bytes(12, "little"), 2)


@given(packets)
def test_a_stream_survives_its_file_format(packets):
    stream = Stream(CONTRACT, packets)
    assert Stream.from_bytes(stream.to_bytes()) == stream


def test_version_1_streams_have_the_documented_bytes():
    body = b"DSR\x01" + b"\x01c" + b"\x02kk" + b"\x0a" + b"\xac\x02" + b"\x02\xfe\xff"
    stream = Stream.from_bytes(body + zlib.crc32(body).to_bytes(4, "little"))
    assert stream == Stream(Contract("c", "kk", 10), (Packet(300, b"\xfe\xff"),))


def test_every_cut_and_every_damaged_byte_is_refused_by_name():
    data = Stream(CONTRACT, (Packet(2, bytes(range(11))),)).to_bytes()
    for index in range(len(data)):
        for broken in (data[:index], data[:index] + bytes([data[index] ^ 0x10]) + data[index + 1 :]):
            with pytest.raises(DsrError, match=r"^x\.dsr: "):
                Stream.from_bytes(broken, "x.dsr")


@given(st.binary(max_size=40))
def test_nonsense_under_a_valid_checksum_is_refused_or_read_in_full(content):
    body = b"DSR\x01" + content
    try:
        stream = Stream.from_bytes(body + zlib.crc32(body).to_bytes(4, "little"))
    except DsrError as error:
        assert "malformed" in str(error)
    else:
        assert Stream.from_bytes(stream.to_bytes()) == stream


def test_a_newer_stream_asks_for_an_upgrade():
    with pytest.raises(DsrError, match=r"version 2.*upgrade"):
        Stream.from_bytes(b"DSR\x02" + bytes(20))


def test_a_large_file_of_another_kind_is_refused_unread(tmp_path):
    path = tmp_path / "film.dsr"
    with path.open("wb") as file:
        file.truncate(2**28)
    tracemalloc.start()
    with pytest.raises(DsrError, match=r"not a \.dsr stream"):
        Stream.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_frames_of_no_length_are_refused():
    with pytest.raises(DsrError, match="no length"):
        Stream.from_bytes(Stream(Contract("a", "b", 0), (Packet(1, b"x"),)).to_bytes())
