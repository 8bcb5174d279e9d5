"""The Arduino example on an emulated Cortex-M4, in real time, behind a radio that blocks."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from c_builds import run
from voice_messages import received, symbols_in

from dsr import load_client
from dsr.firmware.export import export_c

pytestmark = [pytest.mark.compilers, pytest.mark.emulator]

RATE = 16000
BLOCK = 160
BUTTON_UP = -32768
ARM = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -O2 -Wall -Wextra -Werror -nostartfiles"
# An instruction takes 16 ns, as at 62.5 MHz.
QEMU = "-machine mps2-an386 -display none -monitor none -serial none -nic none -icount shift=4,sleep=off -semihosting"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dictation")
    export_c(load_client("dictation"), folder)
    run("make", "-C", folder, "CFLAGS=-O2")
    return folder


def talk(folder, presses, radio_ms):
    """Hold the button for each recording, with 0.2 s between them. Returns the frames, and whether the LED is lit."""
    parts = [part for samples in presses for part in (samples, np.full(RATE // 5, BUTTON_UP))]
    np.concatenate(parts).astype("<i2").tofile(folder / "samples.s16")
    includes = ["-I", folder / "src", "-I", Path(__file__).with_name("arduino"), "-T", folder / "emulator" / "board.ld"]
    sources = ["-x", "c++", folder / "examples" / "PushToTalk" / "PushToTalk.ino", "-x", "c", *folder.glob("src/*.c")]
    options = [*ARM.split(), "-fno-exceptions", f"-DRADIO_MS={radio_ms}"]
    run("arm-none-eabi-gcc", *options, *includes, *sources, "-lm", "-o", folder / "sketch.elf")
    printed = run("env", "-C", folder, "qemu-system-arm", *QEMU.split(), "-kernel", "sketch.elf").stderr
    return (folder / "frames.hex").read_text().split(), b"LED on" in printed


def in_blocks(samples):
    return samples[: len(samples) // BLOCK * BLOCK].clip(BUTTON_UP + 2)


def messages_in(lines):
    return received([("", bytes.fromhex(line)) for line in lines], load_client("dictation"))


@pytest.fixture(scope="module")
def sentence():
    return in_blocks(soundfile.read(Path(__file__).parents[1] / "fixtures/a70ae63/speech.flac", dtype="int16")[0])


@pytest.mark.speech
@pytest.mark.whisper
def test_behind_a_radio_that_blocks_for_two_seconds_it_sends_the_words_of_dsr_send(
    folder, data, dsr, tmp_path, monkeypatch
):
    def words(lines):
        (tmp_path / "lines").write_text("\n".join(lines))
        with (tmp_path / "lines").open() as stdin:
            monkeypatch.setattr("sys.stdin", stdin)
            done = dsr("gateway", "dictation", "-", "--whisper", "base", "--language", "en")
        return [(result["text"], result["complete"]) for result in map(json.loads, done.out.splitlines())]

    clips = sorted(path for path in (data / "libri").rglob("*.flac") if 6 < soundfile.info(path).duration < 9)[:2]
    presses = [in_blocks(soundfile.read(clip, dtype="int16")[0]) for clip in clips]
    lines, is_lit = talk(folder, presses, radio_ms=2000)  # the second is spoken while the first is sent
    expected = []
    for samples in presses:
        soundfile.write(tmp_path / "press.wav", samples, RATE)
        expected += dsr("send", "dictation", "-", tmp_path / "press.wav").out.split()
    assert words(lines) == words(expected)
    assert [complete for _, complete in words(lines)] == [True, True]
    assert not is_lit


def test_speech_that_outlasts_its_buffers_loses_no_sample(folder, sentence):
    samples = np.tile(sentence, 14)
    lines, is_lit = talk(folder, [samples], radio_ms=2000)
    (message,) = messages_in(lines)
    (expected,) = messages_in(run(folder / "encode", "--messages", stdin=samples.tobytes()).stdout.decode().split())
    assert len(lines) > 8
    assert np.array_equal(symbols_in(message), symbols_in(expected))
    assert message.complete
    assert not is_lit


def test_an_overrun_lights_the_led_and_leaves_its_message_incomplete(folder, sentence):
    lines, is_lit = talk(folder, [sentence, np.tile(sentence, 3)], radio_ms=6000)
    assert [message.complete for message in messages_in(lines)] == [True, False]
    assert is_lit
