"""Whatever a recorder saves is read whole: by name, through a pipe and in blocks alike."""

import io
import os
import struct
import threading

import numpy as np
import pytest
import soundfile
from audio_files import encoded, sweep
from scipy.signal import correlate, fftconvolve

from dsr import DsrError
from dsr.console import log
from dsr.data.audio import RawFormat, Recording, as_samples, duration, opened, read_audio, resample
from dsr.data.resample import Resampler

VARIABLE_RATE = {"flags": "+qscale", "global_quality": "236"}
FORMATS = {
    "MP3 with no Xing header": (44100, "mp3", "libmp3lame", {"piped": True, **VARIABLE_RATE}),
    "MP3 at a low rate": (16000, "mp3", "libmp3lame", {"b": "16000"}),
    "MP3 in WAV": (16000, "wav", "libmp3lame", {}),
    "M4A": (44100, "ipod", "aac", {}),
    "AAC": (16000, "adts", "aac", {}),
    "WebM": (48000, "webm", "libopus", {"piped": True}),
    "Opus": (16000, "ogg", "libopus", {}),
    "Ogg FLAC": (16000, "ogg", "flac", {}),
    "FLAC": (16000, "flac", "flac", {}),
    "FLAC with no length": (16000, "flac", "flac", {"piped": True}),
    "WMA": (16000, "asf", "wmav2", {"b": "32000"}),
    "WavPack": (16000, "wv", "wavpack", {}),
    "AC-3": (32000, "ac3", "ac3", {}),
    "G.722 WAV": (16000, "wav", "g722", {}),
    "G.726 WAV": (8000, "wav", "g726", {"b": "32000"}),
    "ADPCM WAV with no length": (16000, "wav", "adpcm_ima_wav", {"piped": True}),
    "AIFF with no length": (16000, "aiff", "pcm_s16be", {"piped": True}),
    "Core Audio with no length": (16000, "caf", "pcm_s16le", {"piped": True}),
}


def saved(form):
    rate, container, codec, options = FORMATS[form]
    return encoded(sweep(rate), rate, container, codec, **options)


def by_soundfile(samples, kind="WAV", subtype=None, rate=16000):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=kind)
    return file.getvalue()


def in_blocks(source, size):
    with opened(source) as file:
        blocks = list(file.blocks(size))
    assert {len(block) for block in blocks[:-1]} == {size}
    return np.concatenate(blocks)


def through_a_pipe(folder, data):
    os.mkfifo(folder / "pipe")
    threading.Thread(target=(folder / "pipe").write_bytes, args=(data,), daemon=True).start()
    return folder / "pipe"


def similarity(samples, original):
    """The normalised correlation at the best lag, as codecs add delay."""
    return correlate(samples, original).max() / np.linalg.norm(samples) / np.linalg.norm(original)


@pytest.fixture(autouse=True)
def messages_reach_caplog(monkeypatch):
    """A command that ran earlier in this process has sent them to the terminal alone."""
    monkeypatch.setattr(log, "propagate", True)


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_is_read_whole_and_alike_in_every_way(tmp_path, form):
    rate = FORMATS[form][0]
    path = tmp_path / "a"
    path.write_bytes(saved(form))
    samples = read_audio(path, rate)
    assert len(samples) / rate == duration(path) == pytest.approx(3, abs=0.13)
    assert similarity(samples[rate:], sweep(rate)[rate:]) > 0.8
    np.testing.assert_array_equal(in_blocks(path, 333), samples)
    np.testing.assert_array_equal(in_blocks(through_a_pipe(tmp_path, path.read_bytes()), 640), samples)
    np.testing.assert_allclose(read_audio(path, rate, 1.5, 2), samples[rate * 3 // 2 : rate * 2], atol=0.02)


@pytest.mark.parametrize(("kind", "subtype"), [("WAV", "PCM_24"), ("FLAC", "PCM_16"), ("OGG", "OPUS")])
def test_plain_files_give_libsndfiles_own_samples(tmp_path, kind, subtype):
    path = tmp_path / "a"
    path.write_bytes(by_soundfile(sweep(16000, 20), kind, subtype))
    np.testing.assert_array_equal(read_audio(path, 16000), soundfile.read(path, dtype="float32")[0])
    segment, _ = soundfile.read(path, start=8000, stop=300_000, dtype="float32")
    np.testing.assert_array_equal(read_audio(path, 16000, 0.5, 18.75), segment)


def test_amr_keeps_its_pauses(caplog):
    frame = b"\x3c" + np.random.default_rng(0).bytes(31)  # 20 ms at 12.2 kbit/s; PyAV has no encoder for it
    pause = b"\x44" + bytes(5) + b"\x7c" * 49  # comfort noise, and then no data
    assert duration(io.BytesIO(b"#!AMR\n" + frame * 50 + pause + frame * 50)) == 3
    assert not caplog.messages


def test_an_mp3s_padding_is_dropped(tmp_path):
    (tmp_path / "a.mp3").write_bytes(saved("MP3 at a low rate"))
    assert len(read_audio(tmp_path / "a.mp3", 16000)) == 48000


@pytest.mark.parametrize(
    ("container", "codec"), [("ogg", "libopus"), ("mp3", "libmp3lame"), ("flac", "flac"), ("wav", "pcm_s16le")]
)
@pytest.mark.parametrize("second_rate", [16000, 48000])
def test_joined_files_give_all_their_parts(tmp_path, caplog, container, codec, second_rate):
    data = b"".join(encoded(sweep(rate), rate, container, codec) for rate in (16000, second_rate))
    (tmp_path / "a").write_bytes(data)
    samples = read_audio(tmp_path / "a", 16000)
    assert len(samples) / 16000 == pytest.approx(6, abs=0.15)
    assert similarity(samples[-32000:], sweep(16000)[16000:]) > 0.9
    np.testing.assert_array_equal(read_audio(io.BytesIO(data), 16000), samples)
    assert not caplog.messages


@pytest.mark.parametrize("stated", [1000, 47000, 10**9])
@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
def test_a_wrong_length_in_the_header_is_not_believed(tmp_path, kind, stated):
    data = bytearray(by_soundfile(sweep(16000), kind))
    original, _ = soundfile.read(io.BytesIO(data), dtype="float32")
    if kind == "WAV":
        struct.pack_into("<I", data, 40, 2 * stated)
    else:
        struct.pack_into(">I", data, 22, stated)
    (tmp_path / "a").write_bytes(data)
    assert duration(tmp_path / "a") == 3
    np.testing.assert_array_equal(read_audio(tmp_path / "a", 16000), original)
    np.testing.assert_array_equal(read_audio(io.BytesIO(data), 16000), original)


@pytest.mark.parametrize("tag", [b"LIST\xc8\0\0\0" + b"INFO" * 50, b"TAG" + b"a title".ljust(125, b"\0")], ids=len)
def test_tags_after_the_samples_are_not_audio(tmp_path, tag):
    data = by_soundfile(sweep(16000)) + tag
    (tmp_path / "a").write_bytes(data)
    assert len(read_audio(tmp_path / "a", 16000)) == len(read_audio(io.BytesIO(data), 16000)) == 48000


@pytest.mark.parametrize(("suffix", "subtype"), [("gsm", "GSM610"), ("vox", "VOX_ADPCM"), ("ulaw", "ULAW")])
def test_telephone_files_with_no_header(tmp_path, suffix, subtype):
    path = tmp_path / f"a.{suffix}"
    path.write_bytes(by_soundfile(sweep(8000), "RAW", subtype, 8000))
    samples = read_audio(path, 8000)
    assert len(samples) == 24000
    assert similarity(samples[8000:], sweep(8000)[8000:]) > 0.9
    raw = RawFormat.parse(f"8000:{suffix.replace('ulaw', 'mulaw')}")
    np.testing.assert_array_equal(in_blocks(Recording(through_a_pipe(tmp_path, path.read_bytes()), raw), 99), samples)


@pytest.mark.parametrize("form", ["M4A", "MP3 with no Xing header", "AAC", "FLAC", "G.722 WAV", "AC-3"])
def test_a_container_is_not_taken_for_raw_samples(tmp_path, form):
    (tmp_path / "a").write_bytes(saved(form))
    with pytest.raises(DsrError, match="not raw samples"):
        read_audio(Recording(tmp_path / "a", RawFormat(44100)), 8000)


def test_a_playlist_does_not_open_other_files(tmp_path):
    soundfile.write(tmp_path / "a.wav", sweep(8000), 8000)
    (tmp_path / "list.m4a").write_text("ffconcat version 1.0\nfile a.wav\n")
    with pytest.raises(DsrError, match="cannot be read as audio"):
        read_audio(tmp_path / "list.m4a", 8000)


def test_channels_in_opposite_phase_do_not_cancel(tmp_path):
    samples = np.r_[np.zeros(1000, np.float32), sweep(8000)]
    soundfile.write(tmp_path / "a.wav", np.c_[samples, -samples], 8000, "FLOAT")
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav", 8000), samples)
    np.testing.assert_array_equal(in_blocks(through_a_pipe(tmp_path, (tmp_path / "a.wav").read_bytes()), 77), samples)
    np.testing.assert_allclose(as_samples(np.stack([samples, -0.5 * samples])), 0.75 * samples, atol=1e-6)
    np.testing.assert_array_equal(read_audio(Recording(tmp_path / "a.wav", channel=1), 8000), -samples)
    with pytest.raises(DsrError, match="has no channel 2"):
        read_audio(tmp_path / "a.wav", 8000, channel=2)


@pytest.fixture
def talkers(data):
    names = ("1089-134686-0010", "1580-141084-0002")
    return [read_audio(data / "libri" / "test" / "audio" / f"{name}.flac", 16000) for name in names]


def stereo(left, right):
    length = max(len(left), len(right))
    return np.stack([np.pad(side, (0, length - len(side))) for side in (left, right)], axis=1).astype(np.float32)


@pytest.mark.speech
def test_two_talkers_at_once_are_not_mixed_unless_that_is_asked(tmp_path, talkers, dsr):
    call = stereo(*talkers)
    soundfile.write(tmp_path / "call.wav", call, 16000, "FLOAT")
    encode = ("encode", "english", tmp_path / "call.wav", tmp_path / "call.dsr")
    assert "talkers speak at once on its channels; choose one with --channel" in dsr(*encode).error
    assert not (tmp_path / "call.dsr").exists()
    assert dsr(*encode, "--channel", "mix").status == 0
    with pytest.raises(DsrError, match="different talkers"):
        as_samples(call + 0.05 * call[:, ::-1])
    np.testing.assert_array_equal(read_audio(tmp_path / "call.wav", 16000, channel=1), call[:, 1])
    np.testing.assert_array_equal(read_audio(tmp_path / "call.wav", 16000, channel="mix"), call.mean(axis=1))


@pytest.mark.speech
def test_channels_that_can_be_mixed_give_their_mean(talkers):
    first, second = talkers
    rng = np.random.default_rng(0)
    room = np.r_[np.zeros(60), 1, 0.03 * rng.standard_normal(6000) * np.exp(-np.arange(6000) / 1000)]
    hiss = 0.02 * rng.standard_normal(len(first))
    for other in (0 * first, hiss, fftconvolve(first, room), np.r_[0 * first, second]):
        both = stereo(first, other)
        np.testing.assert_array_equal(as_samples(both), both.mean(axis=1))


@pytest.mark.parametrize("form", ["FLAC", "Opus", "AAC"])
def test_audio_goes_on_after_a_damaged_packet(tmp_path, form):
    data = bytearray(encoded(sweep(16000, 9), 16000, *FORMATS[form][1:3]))
    data[len(data) // 2 : len(data) // 2 + 100] = bytes(range(100))
    (tmp_path / "a").write_bytes(data)
    assert similarity(read_audio(tmp_path / "a", 16000)[-16000:], sweep(16000, 9)[-16000:]) > 0.8


def test_file_objects_and_float_rates(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, sweep(16000), 16000)
    with path.open("rb") as file:
        np.testing.assert_array_equal(read_audio(file, 8000.0), read_audio(path, 8000))
        assert not file.closed
    with path.open() as file, pytest.raises(DsrError, match="'rb'"):
        read_audio(file, 8000)
    assert len(Resampler(np.float64(16000), 8000).push(sweep(16000), last=True)) == 24000


def test_an_odd_rate_is_resampled():
    samples = resample(sweep(44101), 44101, 8000)
    np.testing.assert_allclose(samples[4000:-100], sweep(8000)[4000:-100], atol=0.01)


@pytest.mark.parametrize("rate", [1, 2_000_000_000])
def test_an_impossible_rate_is_refused(tmp_path, rate):
    data = bytearray(by_soundfile(np.zeros(100)))
    struct.pack_into("<I", data, 24, rate)
    (tmp_path / "a.wav").write_bytes(data)
    with pytest.raises(DsrError, match=rf"a\.wav: a sample rate of {rate} Hz"):
        read_audio(tmp_path / "a.wav", 8000)
