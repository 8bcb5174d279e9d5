"""Input past a stated limit is refused by name, within 1 GB of memory above the idle process's."""

import bz2
import gzip
import lzma
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux's /proc and RLIMIT_AS")

UNDER_A_CAP = """
import os, resource, sys
from pathlib import Path
import av
from dsr import DsrError
from dsr.data.audio import read_audio
from dsr.data.corpora.auto import auto
from dsr.evaluation.loss_trace import read_loss_trace
from dsr.data.text import read_lines
from dsr.data.transcripts import read_transcripts

readers = {
    "audio": lambda path: read_audio(path, 16000),
    "lines": lambda path: sum(1 for _ in read_lines(path)),
    "transcripts": read_transcripts,
    "trace": read_loss_trace,
    "corpus": auto,
}
idle = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
resource.setrlimit(resource.RLIMIT_AS, (idle + 10**9, idle + 10**9))
for path in map(Path, sys.argv[1:]):
    try:
        readers[path.suffix[1:]](path)
        print("accepted")
    except DsrError as error:
        print(error)
"""
MEGABYTE = 1 << 20


def repeated(compress, unit, megabytes):
    """Compressed streams may be joined, so a large file costs one megabyte of compressing."""
    return compress(unit * (MEGABYTE // len(unit))) * megabytes


def wav_claiming(rate, samples):
    header = struct.pack("<4sI4s4sIHHIIHH", b"RIFF", 36 + samples, b"WAVE", b"fmt ", 16, 1, 1, rate, rate, 1, 8)
    return header + struct.pack("<4sI", b"data", samples) + bytes(samples)


def silent_flac(path, minutes):
    """At 1 kHz and with no stated length, so that it must be decoded to be measured."""
    soundfile.write(path, np.zeros(60_000 * 30, np.int16), 1000, format="FLAC")
    return path.read_bytes() * (minutes // 30)


def past_the_limits(folder):
    """The name of each file, whose suffix is its reader; its content; and a part of the refusal."""
    long_line = b"x" * 4095 + b"\n"
    yield "one hertz.audio", wav_claiming(1, 244_000), "a sample rate of 1 Hz"
    yield "ten hours.audio", wav_claiming(1000, 36_000_000), "too long to hold whole"
    yield "silence.audio", silent_flac(folder / "part", 6000), "too long to hold whole"
    yield "gzip.lines", repeated(gzip.compress, long_line, 3000), "512 MB"
    yield "xz.transcripts", repeated(lzma.compress, long_line, 3000), "512 MB"
    yield "one line.lines", repeated(bz2.compress, b"x", 3000), "a line of over"
    yield "blank.lines", repeated(gzip.compress, b"\n", 3000), "20,000,000 lines"
    yield "rows.corpus", repeated(gzip.compress, b"a.wav,x\n", 3000), "3,000,000 lines"
    yield "columns.corpus", gzip.compress(b"audio,text\n" + b"," * 15 * MEGABYTE), "10,000 columns"
    yield (
        "array.corpus",
        gzip.compress(b'[{"a": 1},\n') + repeated(gzip.compress, b"[]," * 99 + b"\n", 99),
        "JSON value",
    )
    yield "nested.corpus", b'{"audio": ' + b"[" * 100_000, "not JSON"
    yield "missing.corpus", gzip.compress(b"audio,text\n" + b"gone.wav,x\n" * 2_000_000), "20,000 problems"
    yield "losses.trace", repeated(gzip.compress, b"01" * 99 + b"\n", 3000), "32 MB"


def test_inputs_past_each_limit_are_refused_under_a_cap(tmp_path):
    refusals = {}
    for name, content, refusal in past_the_limits(tmp_path):
        (tmp_path / name).write_bytes(content)
        refusals[tmp_path / name] = refusal
    result = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *refusals], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    for message, (path, refusal) in zip(result.stdout.splitlines(), refusals.items(), strict=True):
        assert path.name in message
        assert refusal in message
