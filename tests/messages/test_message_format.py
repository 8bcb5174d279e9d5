"""Frames, parity, encryption and trimming, against docs/messages.md and plain reimplementations."""

import re
import shutil
import subprocess
from dataclasses import replace
from functools import reduce
from itertools import combinations, pairwise
from operator import xor
from pathlib import Path

import numpy as np
import pytest
from voice_messages import CODECS, FIXTURES, KEY, MODEL, SPEECH, frames_of, made_up_symbols, server_of, symbols_of

from dsr import load_client
from dsr.errors import DsrError
from dsr.messages.cipher import Cipher
from dsr.messages.frame import DataFrame, ParityFrame, Receipt, model_tag, read_frame, write_frame, write_receipt
from dsr.messages.framing import Framing
from dsr.messages.parity import parity_rows, rebuild
from dsr.messages.pauses import Speech, quiet_frames, speech_span
from dsr.messages.sender import speech_in
from dsr.wire.payload import FixedPayload
from dsr.wire.stream import Contract, Stream

MANUAL = Path(__file__).parents[2] / "docs" / "messages.md"


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_manuals_c_writes_the_same_frames(tmp_path):
    rng = np.random.default_rng(0)
    frames = [
        DataFrame(*rng.integers([1 << 28, 32, 2, 496]).tolist(), rng.bytes(int(rng.integers(60))), int(rng.integers(2)))
        for _ in range(40)
    ]
    calls = [
        f"{{ uint8_t f[] = {{0, 0, 0, 0, 0, 0, 0, {str(list(frame.body))[1:-1]}}}; finish_frame(f, sizeof f, "
        f"{frame.message_id}, {frame.cut}, {frame.last}, {frame.index}, {frame.speech_frames});"
        "fwrite(f, 1, sizeof f, stdout); }"
        for frame in frames
    ]
    function = re.search(r"```c\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    source = f"#include <stdint.h>\n#include <stdio.h>\n{function}\nint main(void) {{ {''.join(calls)} }}"
    command = ["cc", "-DMODEL_TAG=0x2A7", "-o", tmp_path / "frames", "-x", "c", "-"]
    subprocess.run(command, input=source, text=True, check=True)
    written = subprocess.run([tmp_path / "frames"], capture_output=True, check=True).stdout
    assert written == b"".join(write_frame(frame, 0x2A7) for frame in frames)


def test_version_2_never_changes():
    contract = Contract("set205:21b21f7f", "runners_up:c818e7b8", 30)
    framing = Framing(30, parity=2, cipher=Cipher.from_hex(KEY, "key"))
    parts = [framing.packets(FixedPayload([8], [256]), np.array([[1], [2], [3]]))]
    (plain,) = replace(framing, cipher=None).messages(contract, parts, number=9)
    ((encrypted, *_),) = framing.messages(contract, parts, number=9)
    ((named, *_),) = replace(framing, sender="ann").messages(contract, parts, number=9)
    assert [frame.hex() for frame in plain] == [
        "e23dd1380008420102",
        "e23dd1390806b903",
        "e23dd1380fc05801080efb028280",
        "e23dd1380fc7af044f40595b4117",
    ]
    assert [encrypted.hex(), named.hex()] == [
        "26441a445daebeb660f6331fc2fded140750d84314b1dadee9",
        "5239cec73442e5f92441fb3ba00904314b4d8c8580ac1dabdf",
    ]
    assert write_receipt(Receipt(5, frozenset({0, 9})), tag=77).hex() == "c000001400005f00000201"


@pytest.mark.parametrize(
    ("name", "options"), [("plain", {"max_bytes": 43}), ("parity", {"max_bytes": 48, "parity": 2})]
)
def test_each_frame_is_three_bytes_longer_than_in_version_1(name, options):
    stored = (FIXTURES.with_name("a70ae63") / "messages" / f"{name}.hex").read_text().split()
    speech = speech_in(load_client(MODEL), Stream.load(SPEECH))
    assert [len(frame) for frame in frames_of(speech.symbols, **options)] == [len(line) // 2 + 3 for line in stored]


@pytest.mark.parametrize(
    "frame",
    [
        DataFrame((1 << 28) - 1, 31, True, 495, b"\0\xff", cut=True),
        ParityFrame(0, 32, 15, b"abc"),
        DataFrame(31, 31, True, 495, b"\0\xff", version=1),
    ],
)
def test_any_other_tag_and_any_flipped_bit_are_refused(frame):
    data = write_frame(frame, tag=77)
    assert read_frame(data, [3, 77]) == (frame, 77)
    flipped = [(int.from_bytes(data, "big") ^ 1 << bit).to_bytes(len(data), "big") for bit in range(8 * len(data))]
    for wrong, tags in [(data, set(range(1024)) - {77})] + [(wrong, [77]) for wrong in flipped]:
        with pytest.raises(DsrError):
            read_frame(wrong, tags)


@pytest.mark.parametrize("held", [None, frozenset(), frozenset({0, 31})])
def test_a_receipt_is_read_as_it_was_written(held):
    assert read_frame(write_receipt(Receipt(9, held), tag=1), [1]) == (Receipt(9, held), 1)


def test_text_and_later_versions_are_named():
    with pytest.raises(DsrError, match="not a voice message"):
        read_frame(b"hello there", [0])
    with pytest.raises(DsrError, match="upgrade dsr"):
        read_frame(write_frame(DataFrame(0, 1, False, 0, b"more"), 0), [0])


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("max_bytes", [50, 233])
def test_frames_are_filled_as_by_adding_speech_frames_one_by_one(codec, max_bytes):
    payload = server_of(codec).payload
    symbols = symbols_of(codec)
    expected = [0]
    for end in range(1, len(symbols) + 1):
        if len(payload.pack(symbols[expected[-1] : end])) > max_bytes - 7:
            expected.append(end - 1)
    packets = Framing(max_bytes).packets(payload, symbols)
    assert [packet.frames for packet in packets] == [end - start for start, end in pairwise([*expected, len(symbols)])]
    assert np.array_equal(np.concatenate([payload.unpack(p.payload, p.frames) for p in packets]), symbols)


def test_four_seconds_at_400_bits_a_second_fit_one_meshtastic_frame_even_with_a_key():
    symbols = np.random.default_rng(0).integers(1 << 16, size=(100, 1))
    framing = Framing(231, cipher=Cipher.from_hex(KEY, "key"))
    packets = framing.packets(FixedPayload([16], [1 << 16]), symbols)
    ((frame,),) = framing.messages(Contract("classes", "codec", 40), [packets], 0)
    assert len(frame) == 200 + 7 + 16


@pytest.mark.parametrize("parity", [0, 3])
@pytest.mark.parametrize("key", [None, KEY])
def test_no_frame_exceeds_max_bytes(parity, key):
    symbols = made_up_symbols(np.random.default_rng(1), 120)
    frames = frames_of(symbols, max_bytes=64, parity=parity, cipher=key and Cipher.from_hex(key, "key"))
    assert 60 <= max(map(len, frames)) <= 64


@pytest.mark.parametrize(
    ("pause", "bodies", "sent", "starts_in_speech"),
    [
        (slice(0), [32, 8], 400, True),
        (slice(200, 240), [32, 8], 400, True),  # too early
        (slice(250, 280), [26, 13], 382, False),
        (slice(250, 260), [32, 8], 400, True),  # too short for so early a cut
        (slice(303, 309), [31, 10], 400, True),  # it may lie within a command
    ],
)
def test_long_speech_is_cut_at_a_pause_and_says_that_it_goes_on(pause, bodies, sent, starts_in_speech):
    pauses = np.zeros(400, bool)
    pauses[pause] = True
    contract = Contract("classes", "codec", 40)
    framing = Framing(17)
    parts = framing.parts(FixedPayload([8], [256]), Speech(np.ones((400, 1), np.int64), pauses), contract.frame_ms)
    assert [len(part) for part in parts] == bodies
    assert sum(packet.frames for part in parts for packet in part) == sent
    first, second = (
        [read_frame(data, [model_tag(contract)])[0] for data in frames]
        for frames in framing.messages(contract, parts, number=2**32 - 1)
    )
    assert [(frame.last, frame.cut) for frame in first] == [(False, False)] * (len(first) - 1) + [(True, True)]
    assert (second[0].cut, second[-1].last, second[-1].cut) == (starts_in_speech, True, False)


def test_a_frame_too_small_for_the_model_names_the_size_needed():
    with pytest.raises(DsrError, match="at least 19"):
        Framing(15).packets(server_of("split_vq").payload, symbols_of("split_vq"))


def test_any_k_frames_rebuild_a_message():
    rng = np.random.default_rng(0)
    frames = [b"\x81" + rng.bytes(size) + end for size, end in [(9, b"\0\0"), (12, b"\x80"), (3, b""), (12, b"x")]]
    rows = parity_rows(frames, 4)
    for kept in combinations(range(8), 4):
        data = {index: frames[index] for index in kept if index < 4}
        parity = {index - 4: rows[index - 4] for index in kept if index >= 4}
        assert data | rebuild(data, parity, 4) == dict(enumerate(frames))
    assert rebuild({0: frames[0]}, {1: rows[1], 2: rows[2]}, 4) == {}


def test_parity_follows_the_manuals_formula_at_the_largest_size():
    def times(left, right):
        product = reduce(xor, [left << bit for bit in range(8) if right >> bit & 1], 0)
        for bit in range(14, 7, -1):
            product ^= 0x11D << bit - 8 if product >> bit & 1 else 0
        return product

    inverse = {value: next(other for other in range(256) if times(value, other) == 1) for value in range(32, 64)}
    rng = np.random.default_rng(1)
    frames = [rng.bytes(5) for _ in range(32)]
    rows = parity_rows(frames, 16)
    for row, body in enumerate(rows):
        weights = [times(32 ^ index, inverse[32 + row ^ index]) for index in range(32)]
        columns = zip(*(frame + b"\x80" for frame in frames), strict=True)
        assert list(body) == [reduce(xor, map(times, column, weights)) for column in columns]
    odd = {index: frames[index] for index in range(1, 32, 2)}
    assert odd | rebuild(odd, dict(enumerate(rows)), 32) == dict(enumerate(frames))


def test_encryption_refuses_every_change_and_never_shows_the_key():
    cipher = Cipher.from_hex(KEY, "key")
    sealed = cipher.encrypt(b"some speech")
    assert cipher.decrypt(sealed, "ann") == (b"some speech", False)
    assert cipher.decrypt(cipher.encrypt(b"speech", "ann"), "ann") == (b"speech", True)
    assert b"speech" not in sealed
    changed = [sealed[:place] + bytes([sealed[place] ^ 1]) + sealed[place + 1 :] for place in range(len(sealed))]
    cut = [sealed[:length] for length in range(len(sealed))]
    for wrong in [
        *changed,
        *cut,
        Cipher.from_hex("11" * 32, "key").encrypt(b"some speech"),
        cipher.encrypt(b"x", "ann"),
    ]:
        with pytest.raises(DsrError):
            cipher.decrypt(wrong, "boss")
    with pytest.raises(DsrError, match="64 hex digits") as refusal:
        Cipher.from_hex("hunter2", "DSR_KEY")
    assert "hunter2" not in str(refusal.value)


def test_energy_finds_the_speech_and_digital_silence_has_none():
    samples = np.random.default_rng(0).normal(0, 1e-3, 24_000)
    samples[8000:12_000] *= 200
    assert speech_span(quiet_frames(samples, 8000, 10, 300), 10) == slice(100 - 24, 150 + 24)
    assert speech_span(quiet_frames(np.zeros(8000), 8000, 10, 100), 10) == slice(0, 0)
