"""Seeded property tests: frames from several senders are reordered, repeated, dropped, cut and corrupted."""

import math
from contextlib import suppress

import numpy as np
import pytest
from voice_messages import CODECS, KEY, WORDS, frames_of, made_up_symbols, server_of, symbols_in, symbols_of

from dsr.errors import DsrError
from dsr.messages import reassembly
from dsr.messages.cipher import Cipher
from dsr.messages.frame import DataFrame, model_tag, read_frame, write_frame
from dsr.messages.framing import Framing
from dsr.messages.message import Arrival
from dsr.messages.pauses import coded_pauses, speech_span
from dsr.messages.reassembly import Reassembler, RepeatedFrameError
from dsr.messages.results import transcribe
from dsr.wire.latent_payload import LatentPayload
from dsr.wire.stream import Contract

SENDERS = ("ann", "bob", "")


def reassembler(codec="runners_up", **options):
    return Reassembler(server_of(codec).contract, server_of(codec).payload, **options)


def put(receiver, frame, sender="ann", now=0.0):
    return receiver.put(Arrival(sender, frame, now), now)


def received(traffic, codec="runners_up", **options):
    receiver = reassembler(codec, **options)
    messages = []
    for sender, frame in traffic:
        with suppress(DsrError):
            messages += put(receiver, frame, sender)
    return messages + receiver.expire(math.inf)


def utterances(rng, codec):
    """All senders use the same message numbers."""
    return {(who, number): made_up_symbols(rng, rng.integers(1, 50), codec) for who in SENDERS for number in range(3)}


def shuffled_with_repeats(rng, traffic):
    repeated = [item for item in traffic for _ in range(rng.integers(1, 4))]
    return [repeated[place] for place in rng.permutation(len(repeated))]


def damaged(rng, frame):
    place = int(rng.integers(len(frame)))
    changed = frame[:place] + bytes([frame[place] ^ rng.integers(1, 256)]) + frame[place + 1 :]
    return [frame[:place], changed, frame + rng.bytes(3), rng.bytes(len(frame))][rng.integers(4)]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("seed", range(8))
def test_each_message_comes_once_and_whole_if_no_more_is_lost_than_its_parity(codec, seed):
    rng = np.random.default_rng(seed)
    said = utterances(rng, codec)
    traffic = []
    for (sender, number), symbols in said.items():
        parity = int(rng.integers(4))
        frames = frames_of(symbols, 50, number, codec, parity=parity)
        lost = rng.integers(parity + 1)
        traffic += [(sender, frames[place]) for place in rng.permutation(len(frames))[lost:]]
    messages = received(shuffled_with_repeats(rng, traffic), codec)
    assert sorted((message.sender, message.number) for message in messages) == sorted(said)
    for message in messages:
        assert message.complete
        assert np.array_equal(symbols_in(message, codec), said[message.sender, message.number])


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("seed", range(8))
def test_a_ruinous_link_gives_each_sender_all_that_survived_of_its_speech_and_nothing_else(codec, seed):
    rng = np.random.default_rng(seed)
    cipher = Cipher.from_hex(KEY, "key") if seed % 2 else None
    tag = model_tag(server_of(codec).contract)
    sent = set()
    intact = set()
    traffic = []
    for (sender, number), symbols in utterances(rng, codec).items():
        for data in frames_of(symbols, 64, number, codec, parity=int(rng.integers(3)), cipher=cipher):
            frame = read_frame(cipher.decrypt(data) if cipher else data, tag)
            sent.add((sender, frame))
            if rng.random() < 0.6:
                traffic.append((sender, data))
                intact |= {(sender, frame)} if isinstance(frame, DataFrame) else set()
            if rng.random() < 0.5:
                traffic.append((sender, damaged(rng, data)))
    messages = received(shuffled_with_repeats(rng, traffic), codec, cipher=cipher)
    delivered = [(message.sender, frame) for message in messages for frame in message.data.values()]
    assert intact <= set(delivered) <= sent
    assert len(set(delivered)) == len(delivered)
    for message in [message for message in messages if message.data][:3]:
        assert bool(transcribe(server_of(codec), message).gaps) != message.complete


@pytest.mark.parametrize("seed", range(4))
def test_nonsense_with_a_right_check_breaks_nothing(seed):
    rng = np.random.default_rng(seed)
    server = server_of()
    tag = model_tag(server.contract)
    traffic = []
    for _ in range(300):
        count = int(rng.integers(1, 5))
        body = server.payload.pack(made_up_symbols(rng, count))
        if rng.random() < 0.4:
            count = int(rng.choice([0, 495, 496, 497, 511]))
            body = rng.bytes(int(rng.choice([0, 20, 20, 20])))
        number, index, last = rng.integers([2, 4, 2]).tolist()
        traffic.append(("ann", write_frame(DataFrame(number, index, last, count, body), tag)))
    messages = [message for message in received(traffic) if message.data]
    assert len(messages) > 30
    for message in messages:
        assert max(message.data) < (message.data_frames or 32)
        assert transcribe(server, message).seconds > 0


def test_a_model_with_the_same_tag_is_still_refused():
    receiver = reassembler()
    for data in frames_of(codec="top_n", max_bytes=100):
        frame = read_frame(data, model_tag(server_of("top_n").contract))
        with pytest.raises(DsrError, match="another model"):
            put(receiver, write_frame(frame, receiver.tag))


def test_the_timeout_runs_from_the_latest_new_frame_and_a_late_one_is_not_lost():
    receiver = reassembler(timeout=10)
    first, second, *rest = frames_of()
    assert put(receiver, first, now=0) + put(receiver, second, now=8) + receiver.expire(17.9) == []
    with pytest.raises(RepeatedFrameError):
        put(receiver, first, now=17)
    (message,) = receiver.expire(18)
    assert sorted(message.data) == [0, 1]
    assert put(receiver, rest[0], now=50) == []
    assert [list(message.data) for message in receiver.expire(60)] == [[2]]


def test_a_number_that_comes_round_again_does_not_join_two_messages():
    rng = np.random.default_rng(0)
    messages = [frames_of(made_up_symbols(rng, 20), 30, number % 32) for number in range(33)]
    messages[0] = messages[0][1:]
    found = received([("ann", frame) for frames in messages for frame in frames])
    assert [message.complete for message in found if message.number == 0] == [False, True]


def test_memory_is_bounded_and_what_is_pushed_out_is_delivered(monkeypatch):
    monkeypatch.setattr(reassembly, "MAX_WAITING", 5)
    monkeypatch.setattr(reassembly, "REMEMBERED", 7)
    receiver = reassembler()
    first = frames_of()[0]
    early = [message.sender for sender in range(50) for message in put(receiver, first, str(sender))]
    assert early == list(map(str, range(45)))
    with pytest.raises(RepeatedFrameError):
        put(receiver, first, "44")
    assert [message.sender for message in put(receiver, first, "0")] == ["45"]


@pytest.mark.parametrize(
    ("lost", "text"), [(None, WORDS), (0, "[...] NINE NINE ONE"), (1, "SIX [...] NINE ONE"), (3, "SIX NINE NINE [...]")]
)
def test_a_lost_frame_costs_its_own_words_and_is_marked(lost, text):
    server = server_of()
    symbols = symbols_of()
    cuts = [round(1000 * word.start / server.contract.frame_ms) for word in server.decode_symbols(symbols).words[1:]]
    frames = [
        write_frame(DataFrame(0, index, index == 3, len(word), server.payload.pack(word)), model_tag(server.contract))
        for index, word in enumerate(np.split(symbols, cuts))
    ]
    (message,) = received([("ann", frame) for index, frame in enumerate(frames) if index != lost])
    assert transcribe(server, message).text == text


@pytest.mark.parametrize("level", range(3))
def test_latents_at_any_rate_cross_with_their_inner_pauses_and_without_the_outer(level):
    rng = np.random.default_rng(level)
    payload = LatentPayload(
        frequencies=rng.integers(1, 500, (4, 3, 7)),
        mean_weights=np.tril(rng.integers(-99, 99, (6, 12)), 5),
        scale_weights=np.tril(rng.integers(0, 99, (6, 12)), 5),
        scale_bias=rng.integers(0, 500, (3, 6)),
        start_bias=rng.integers(0, 99, 6),
        activity=np.array([[999, 1], [1, 99], [1, 1]]),
        packet_frames=6,
    )
    speech = np.column_stack([np.full(60, level), rng.integers(1, 7, (60, 6))])
    pause = np.zeros((1100, 7), np.int64)
    symbols = np.concatenate([pause[:50], speech, pause, speech, pause[:50]])
    kept = symbols[speech_span(coded_pauses(payload, (), symbols), frame_ms=40)]
    contract = Contract("latents", "codec", 40)
    framing = Framing(50, parity=1)
    (frames,) = framing.messages(contract, framing.packets(payload, kept), number=0)
    receiver = Reassembler(contract, payload)
    (message,) = [message for frame in frames[:0:-1] for message in put(receiver, frame)]
    parts = [payload.unpack(frame.body, frame.speech_frames) for _, frame in sorted(message.data.items())]
    assert np.array_equal(np.concatenate(parts), symbols[44:-44])
