"""Seeded property tests: frames from several senders are reordered, repeated, dropped, cut and corrupted."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from voice_messages import (
    CODECS,
    KEY,
    WORDS,
    Receiver,
    as_version_1,
    frames_of,
    made_up_symbols,
    received,
    server_of,
    symbols_in,
    symbols_of,
)

from dsr.errors import DsrError
from dsr.messages.cipher import Cipher
from dsr.messages.frame import DataFrame, Receipt, model_tag, read_frame, write_frame
from dsr.messages.framing import Framing
from dsr.messages.pauses import coded_pauses, speech_span
from dsr.messages.reassembly import LATE_SECONDS
from dsr.messages.results import Model, transcribe
from dsr.messages.spool import ROUND_SECONDS
from dsr.wire.latent_payload import LatentPayload
from dsr.wire.stream import Contract, Packet

SENDERS = ("ann", "bob", "")
TAG = model_tag(server_of().contract)


def text_of(message, codec="runners_up"):
    return transcribe(Model(codec, server_of(codec)), message).text


def from_ann(frames):
    return [("ann", frame) for frame in frames]


def some_message(seed, number=0, **options):
    """Three data frames."""
    server = server_of()
    rng = np.random.default_rng(seed)
    packets = [Packet(8, server.payload.pack(made_up_symbols(rng, 8))) for _ in range(3)]
    return Framing(200, **options).messages(server.contract, [packets], number)[0]


def indices(messages):
    return [(sorted(message.data), message.complete) for message in messages]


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
        frames = frames_of(symbols, 53, number, codec, parity=parity)
        lost = rng.integers(parity + 1)
        traffic += [(sender, frames[place]) for place in rng.permutation(len(frames))[lost:]]
    messages = received(shuffled_with_repeats(rng, traffic), server_of(codec))
    assert all(message.complete for message in messages)
    heard = [(message.sender, symbols_in(message).tolist()) for message in messages]
    assert sorted(heard) == sorted((sender, symbols.tolist()) for (sender, _), symbols in said.items())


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
        for data in frames_of(symbols, 67, number, codec, parity=int(rng.integers(3)), cipher=cipher):
            frame, _ = read_frame(cipher.decrypt(data)[0] if cipher else data, [tag])
            sent.add((sender, frame))
            if rng.random() < 0.6:
                traffic.append((sender, data))
                intact |= {(sender, frame)} if isinstance(frame, DataFrame) else set()
            if rng.random() < 0.5:
                traffic.append((sender, damaged(rng, data)))
    messages = received(shuffled_with_repeats(rng, traffic), server_of(codec), cipher=cipher)
    delivered = [(message.sender, frame) for message in messages for frame in message.data.values()]
    assert intact <= set(delivered) <= sent
    assert len(set(delivered)) == len(delivered)
    for message in [message for message in messages if message.data][:3]:
        assert ("[...]" in text_of(message, codec)) != message.complete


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
        traffic.append(("ann", write_frame(DataFrame(number, index, last, count, body, version=1 + seed % 2), tag)))
    messages = [message for message in received(traffic) if message.data]
    assert len(messages) > 30
    for message in messages:
        assert max(message.data) < (message.data_frames or 32)
        assert transcribe(Model("tiny", server), message).seconds > 0


def test_a_model_with_the_same_tag_is_still_refused():
    for data in frames_of(codec="top_n", max_bytes=100):
        frame, _ = read_frame(data, [model_tag(server_of("top_n").contract)])
        with pytest.raises(DsrError, match="another model"):
            Receiver().put(write_frame(frame, TAG))


def test_the_timeout_runs_from_the_latest_new_frame_and_a_late_frame_completes_its_message():
    receiver = Receiver(timeout=10)
    first, second, third = some_message(0)
    assert receiver.put(first, now=0) + receiver.put(second, now=8) + receiver.put(first, now=17) == []
    assert receiver.expire(17.9) == []
    (early,) = receiver.expire(18)
    assert receiver.put(first, now=30) + receiver.expire(1000) == []
    (late,) = receiver.put(third, now=LATE_SECONDS)
    assert indices([early, late]) == [([0, 1], False), ([0, 1, 2], True)]
    assert (early.replaces, late.replaces) == (None, early.id)
    assert receiver.reassembler.size == 0


def test_a_message_that_is_never_completed_has_one_result_and_is_then_forgotten():
    receiver = Receiver()
    assert indices(receiver.put(some_message(0)[1]) + receiver.expire(120)) == [([1], False)]
    assert receiver.expire(120 + LATE_SECONDS) == []
    assert receiver.reassembler.size == 0


def test_messages_under_one_number_never_mix_even_if_they_start_alike():
    server = server_of()
    rng = np.random.default_rng(0)
    start, *ends = (Packet(8, server.payload.pack(made_up_symbols(rng, 8))) for _ in range(5))
    first, second = (Framing(200).messages(server.contract, [[start, *ends[i : i + 2]]], 0)[0] for i in (0, 2))
    found = received(from_ann([first[0], first[1], second[2], second[0], second[1]]))
    assert [message.packets for message in found] == [[start, *ends[2:]], [start, ends[0]]]


def test_a_chance_match_with_an_old_messages_id_is_undone_by_the_next_frame():
    old = some_message(0)
    identifier = read_frame(old[0], [TAG])[0].message_id
    new = [write_frame(replace(read_frame(data, [TAG])[0], message_id=identifier), TAG) for data in some_message(1)]
    between = [frame for seed in range(2, 20) for frame in some_message(seed)]
    found = received(from_ann(old[1:] + between + new))[18:]
    assert indices(found) == [([1, 2], False), ([0, 1, 2], True)]
    assert [write_frame(frame, TAG) for frame in found[1].data.values()] == new


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_recording_counts_anew_when_its_number_comes_round_or_after_an_hour(version):
    def recording(number):
        frames = some_message(0, number)
        return as_version_1(frames, number) if version == 1 else frames

    found = received(from_ann(frame for turn in range(100) for frame in 2 * recording(turn % 32)))
    assert len({message.id for message in found if message.complete}) == len(found) == 100
    receiver = Receiver()
    times = [0, ROUND_SECONDS - 1, ROUND_SECONDS + 1]
    assert [len([m for frame in recording(0) for m in receiver.put(frame, now=now)]) for now in times] == [1, 0, 1]


def test_a_very_late_repeat_is_no_message():
    numbered, random = some_message(0, 3), some_message(0, 123_456)
    between = [frame for seed in range(2, 40) for frame in some_message(seed)]
    assert len(received(from_ann(numbered + random + between + numbered[:2] + random))) == 40


@pytest.mark.parametrize("version", [1, 2])
def test_a_keyed_message_counts_once_under_any_names_at_any_time(version):
    cipher = Cipher.from_hex(KEY, "key")
    plain = some_message(0, parity=3) if version == 2 else as_version_1(some_message(0), 0, parity=3)
    frames = [cipher.encrypt(frame) for frame in plain]
    receiver = Receiver(cipher=cipher)
    found = [m for frame in frames[:3] for name in ("alice", "boss") for m in receiver.put(frame, name)]
    for seed in range(1, 20):
        for frame in some_message(seed, cipher=cipher):
            receiver.put(frame, "alice")
    found += [m for name in ("alice", "boss") for frame in frames for m in receiver.put(frame, name, now=1e9)]
    assert [(message.sender, message.complete) for message in found + receiver.flush()] == [("alice", True)]


def test_a_keyed_frame_that_only_another_name_brings_joins_its_own_senders_message():
    cipher = Cipher.from_hex(KEY, "key")
    frames = some_message(0, cipher=cipher)
    (message,) = received([("alice", frames[0])] + [("boss", frame) for frame in frames], cipher=cipher)
    assert (message.sender, message.complete) == ("alice", True)


def test_a_keyed_message_with_a_name_counts_under_no_other_even_if_that_comes_first():
    cipher = Cipher.from_hex(KEY, "key")
    frames = some_message(0, cipher=cipher, sender="alice")
    (message,) = received([(name, frame) for name in ("boss", "", "alice") for frame in frames], cipher=cipher)
    assert (message.sender, message.pieces[0].named) == ("alice", True)


def test_a_receipt_answers_the_last_frame_that_was_missing_and_only_if_it_is_wanted():
    receiver = Receiver()
    frames = some_message(0, receipt=True)
    for frame in [frames[2], frames[2], frames[1], frames[0], frames[2], *some_message(1)]:
        receiver.put(frame)
    identifier = read_frame(frames[0], [TAG])[0].message_id
    expected = [Receipt(identifier, held and frozenset(held)) for held in ({2}, {2}, {1, 2}, None, None)]
    assert receiver.receipts == [*expected, None, None, None]


@pytest.mark.parametrize(
    ("traffic", "expected"),
    [
        ("a1 a2 b0 b1 b2", ["a1 a2", "b0 b1 b2 complete"]),
        ("a2 b0 b1 b2", ["a2", "b0 b1 b2 complete"]),
        ("a0 a1 a2 b0 a2 b1 b2", ["a0 a1 a2 complete", "b0 b1 b2 complete"]),
        ("a0 a1 a2 b0 aP b1 b2", ["a0 a1 a2 complete", "b0 b1 b2 complete"]),
        ("aP b0 b1 b2", ["b0 b1 b2 complete"]),
        ("a2 a1 a0", ["a0 a1 a2 complete"]),
        ("a1 a2 wait b0", ["a1 a2", "b0"]),
        ("a0 b0 b1 a2 b2", ["a0", "b0 b1 a2", "b2"]),
        ("c0 c1 c2 a1 a2 b0", ["c0 c1 c2 complete", "a1 a2", "b0"]),
        ("c0 c1 c2 a0 wait b1 b2", ["c0 c1 c2 complete", "a0 b1 b2"]),
        ("a0 wait a1 wait a2", ["a0 a1 a2 complete"]),
    ],
)
def test_version_1_is_not_called_complete_when_there_is_cause_to_doubt_it(traffic, expected):
    """All have one number. `aP` is parity, and a wait is 30 s."""
    frames = {
        f"{name}{place}": frame
        for seed, name in enumerate("abc")
        for place, frame in zip("012P", as_version_1(some_message(seed), 0, parity=1), strict=True)
    }
    names = {data: name for name, data in frames.items()}
    receiver = Receiver()
    found = []
    now = 0
    for word in traffic.split():
        now += 30 * (word == "wait")
        found += receiver.put(frames[word], now=now) if word in frames else []
    assert [
        " ".join([names[write_frame(m.data[index], TAG)] for index in sorted(m.data)] + ["complete"] * m.complete)
        for m in found + receiver.flush()
    ] == expected


def test_a_number_of_version_1_that_comes_round_again_does_not_join_two_messages():
    messages = [as_version_1(some_message(turn), turn % 32) for turn in range(33)]
    found = received(
        from_ann(frame for frames in [messages[0][:1], *messages[1:32], messages[32][1:]] for frame in frames)
    )
    assert indices(message for message in found if message.origin.message_id == 0) == [([0], False), ([1, 2], False)]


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
    assert text_of(message) == text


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
    (frames,) = framing.messages(contract, [framing.packets(payload, kept)], number=0)
    (message,) = received(from_ann(frames[:0:-1]), SimpleNamespace(contract=contract, payload=payload))
    assert np.array_equal(symbols_in(message), symbols[44:-44])
