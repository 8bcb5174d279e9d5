"""Redundancy, RTP headers and the jitter buffer."""

import struct
import tracemalloc
from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsr import DsrError
from dsr.wire.entropy_payload import EntropyPayload
from dsr.wire.jitter_buffer import JitterBuffer
from dsr.wire.latent_payload import LatentPayload
from dsr.wire.payload import FixedPayload, FramePairPayload, payload_from_tree, payload_to_tree, register_layout
from dsr.wire.redundancy import LOST, Layout, Sender
from dsr.wire.rtp import Datagram, RtpSession
from dsr.wire.stream import Packet


@dataclass(frozen=True)
class TrimmedPayload:
    """Offers no more than a payload must. Its packets vary in length, and may be empty."""

    fields: int
    packet_frames = None

    def pack(self, symbols):
        return symbols.astype(np.uint8).tobytes().rstrip(b"\0")

    def unpack(self, payload, frames):
        if len(payload) > frames * self.fields or max(payload, default=0) > 1:
            raise DsrError("damaged")
        padded = payload.ljust(frames * self.fields, b"\0")
        return np.frombuffer(padded, np.uint8).reshape(frames, self.fields).astype(np.int64)


LIMITS = {
    "fixed": [14, 32, 14, 32],
    "ranked": [14, 8, 14],
    "frame_pairs": [64, 64, 64, 64, 64, 64, 256],
    "minimal": [2, 2],
    "latent": [1, 5, 5],
}


def random_symbols(name, frames):
    symbols = np.random.default_rng(frames).integers(0, LIMITS[name], (frames, len(LIMITS[name])))
    if name == "ranked":
        symbols[symbols[:, 1] == 0, 2] = 0
    return symbols


PAYLOADS = {
    "fixed": FixedPayload([4, 5, 4, 5], LIMITS["fixed"], ranked=True),
    "ranked": EntropyPayload.fit([random_symbols("ranked", 99)], 14, 8, 2),
    "frame_pairs": FramePairPayload(),
    "minimal": TrimmedPayload(2),
    "latent": LatentPayload(
        frequencies=np.array([[[8, 4, 4, 1, 1]]]),
        mean_weights=np.zeros((2, 4), int),
        scale_weights=np.zeros((2, 4), int),
        scale_bias=np.zeros((1, 2), int),
        start_bias=np.zeros(2, int),
        activity=np.ones((3, 2), int),
        packet_frames=2,
    ),
}


def datagrams_of(name, frames, copies=()):
    symbols = random_symbols(name, frames)
    layout = Layout(PAYLOADS[name], symbols.shape[1], 2, copies)
    sender = Sender(layout)
    datagrams = [sender.send(symbols[start : start + 2]) for start in range(0, frames, 2)]
    return symbols, layout, datagrams + sender.finish()


@pytest.mark.parametrize("name", PAYLOADS)
@given(data=st.data(), frames=st.integers(1, 30), copies=st.sampled_from([(), (1,), (2, 5)]))
def test_any_order_loss_and_repeats_give_what_arrived_across_the_wrap(name, data, frames, copies):
    symbols, layout, sent = datagrams_of(name, frames, copies)
    arrived = data.draw(st.lists(st.sampled_from(sent), max_size=30))
    session = RtpSession(7, 2**16 - 3, 2**32 - 200)
    buffer = JitterBuffer(layout, 1.0, 0.02)
    packets = []
    for datagram in arrived:
        buffer.put(session.unpack(session.pack(datagram, 160), buffer.newest), 0.0)
        packets += buffer.take(0.5)
    buffer.close(frames, 0.0)
    packets += buffer.take(inf)
    assert buffer.complete
    numbers = {datagram.number for datagram in arrived}
    copied_fields = {"fixed": 2, "ranked": 1}.get(name, layout.fields)
    for frame, (received, expected) in enumerate(zip(np.concatenate(packets), symbols, strict=True)):
        if frame // 2 in numbers:
            assert (received == expected).all()
        elif any(frame // 2 + offset in numbers for offset in copies):
            assert (received[:copied_fields] == expected[:copied_fields]).all()
        else:
            assert (received == LOST).all()


def test_whole_copies_have_the_documented_bytes():
    sender = Sender(Layout(TrimmedPayload(2), 2, 1, (1,)))
    datagrams = [sender.send(np.array([[1, 0]])), sender.send(np.array([[0, 1]])), *sender.finish()]
    assert [datagram.payload.hex(" ") for datagram in datagrams] == ["01", "02 00 01 01", "00 01"]


def test_a_registered_layout_is_stored_and_loaded():
    with pytest.raises(DsrError, match="register_layout"):
        payload_to_tree(TrimmedPayload(3))
    register_layout("trimmed", TrimmedPayload)
    assert payload_from_tree(payload_to_tree(TrimmedPayload(3))) == TrimmedPayload(3)
    with pytest.raises(DsrError, match="taken"):
        register_layout("fixed", TrimmedPayload)


def test_the_wait_for_a_missing_packet_is_bounded():
    _, layout, sent = datagrams_of("fixed", 1000)
    buffer = JitterBuffer(layout, 0.06, 0.02)
    buffer.put(sent[1], 10.0)
    assert buffer.take(10.05) == []
    assert buffer.deadline == 10.06
    assert [symbols[0, 0] == LOST for symbols in buffer.take(10.06)] == [True, False]
    buffer.put(sent[0], 10.07)
    assert buffer.take(99.0) == []
    for datagram in sent[3:]:
        buffer.put(datagram, 100.0)
    assert len(buffer.take(100.0)) == 498


def test_the_longest_gap_takes_next_to_no_memory():
    buffer = JitterBuffer(Layout(PAYLOADS["fixed"], 4, 1024), 0.06, 10.24)
    tracemalloc.start()
    buffer.close(3000 * 1024, 0.0)
    packets = buffer.take(inf)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(map(len, packets)) == 3000 * 1024
    assert peak < 4e6


def test_few_long_packets_are_held_behind_a_missing_one():
    buffer = JitterBuffer(Layout(PAYLOADS["minimal"], 2, 1024), 0.06, 10.24)
    for number in range(1, 10):
        buffer.put(Datagram(number, b""), 0.0)
    assert len(buffer.take(0.0)) == 10


def test_padding_sources_and_unknown_extensions_are_stepped_over():
    data = struct.pack("!BBHII", 0xB1, 96, 5, 0, 7) + b"csrc" + b"\x12\x34\x00\x01more" + b"speech" + b"\0\0\3"
    assert RtpSession(7, 3, 0).unpack(data, 0) == Datagram(2, b"speech")


@pytest.mark.parametrize(
    ("extension", "end"),
    [
        ("bede 0002 13 0000012c 000000", 300),
        ("bede 0002 21 aabb 13 0000012c", 300),
        ("bede 0003 00 00 30 ff 00 13 0000012c 20 ee", 300),
        ("1000 0003 05 00 00 09 01 aa 01 04 0000012c", 300),
        ("100f 0002 01 04 0000012c 0000", 300),
        ("bede 0002 f0 00 13 0000012c 00", None),
        ("bede 0002 24 13 0000012c 0000", None),
        ("bede 0001 00 13 0000", None),
        ("abcd 0002 13 0000012c 000000", None),
    ],
)
def test_the_end_is_found_among_the_elements_of_rfc_8285(extension, end):
    data = struct.pack("!BBHII", 0x90, 96, 0, 0, 7) + bytes.fromhex(extension) + b"speech"
    assert RtpSession(7, 0, 0).unpack(data, 0) == Datagram(0, b"speech", end)


@pytest.mark.parametrize("name", PAYLOADS)
@given(data=st.data())
def test_damaged_datagrams_and_messages_are_refused_or_give_usable_symbols(name, data):
    _, layout, sent = datagrams_of(name, 7, (1,))
    session = RtpSession(7, 0, 0)
    buffer = JitterBuffer(layout, 1.0, 0.02)
    unpacked = []
    for datagram in sent:
        intact = session.pack(datagram, 160)
        place = data.draw(st.integers(0, len(intact)))
        dropped = data.draw(st.sampled_from([0, 1, 99]))
        damaged = intact[:place] + data.draw(st.binary(max_size=2)) + intact[place + dropped :]
        with suppress(DsrError):
            buffer.put(session.unpack(damaged, buffer.newest), 0.0)
        with suppress(DsrError):
            packet = Packet.from_message(damaged[11:])
            unpacked.append(layout.payload.unpack(packet.payload, packet.frames))
    for symbols in unpacked + buffer.take(inf):
        received = symbols[symbols[:, 0] != LOST]
        assert ((received >= 0) & (received < LIMITS[name])).all()
