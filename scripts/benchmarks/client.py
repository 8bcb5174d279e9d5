"""A client's size, start, speed and memory in a process of its own; then an hour in one stream through both halves."""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from figures import Recorder, Values, add_record_option, model_name

import dsr
from dsr.recognizer.model import find_half

_MINUTES = 10
_CHUNK_SECONDS = 0.08
# ru_maxrss would count the memory of the parent process too.
_ENCODE = """import atexit; from dsr.cli.main import main
atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])); main()"""


def encode(model: Path, samples: np.ndarray, rate: int) -> tuple[float, float]:
    """The wall seconds and the peak megabytes of `dsr encode`."""
    with TemporaryDirectory() as folder:
        audio = f"{folder}/speech.wav"
        soundfile.write(audio, samples, rate)
        start = time.perf_counter()
        command = [sys.executable, "-c", _ENCODE, "encode", model, audio, f"{folder}/speech.dsr"]
        kilobytes = subprocess.check_output(command, stderr=subprocess.DEVNULL)
        return time.perf_counter() - start, int(kilobytes) / 1024


def resident_megabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def an_hour(model: Path, minutes: np.ndarray, rate: int) -> Values:
    """The seconds that each part takes and the memory after it, under keys such as `seconds_at_60`."""
    values = {}
    recognizer = dsr.load(model, "builtin")
    recognizer.server.warm_up()
    encoder = recognizer.client.stream(sample_rate=rate)
    decoder = recognizer.server.stream()
    for part in range(1, 60 // _MINUTES + 1):
        start = time.process_time()
        words = 0
        for chunk in np.array_split(minutes, round(60 * _MINUTES / _CHUNK_SECONDS)):
            for packet in encoder.push(chunk):
                decoder.push(packet)
            words += sum(len(final.words) for final in decoder.take_finals())
        seconds = time.process_time() - start
        print(f"minute {part * _MINUTES}: {seconds:.1f} s, {words} words, {resident_megabytes():.1f} MB")
        values[f"seconds_at_{part * _MINUTES}"] = seconds
        values[f"megabytes_at_{part * _MINUTES}"] = resident_megabytes()
    return values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("audio", type=Path, help="mono speech, which is repeated")
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    samples, rate = soundfile.read(args.audio, dtype="float32")
    minutes = np.resize(samples, _MINUTES * 60 * rate)
    client = find_half(args.model, "client")
    assert client
    folder = sum(path.stat().st_size for path in client.iterdir()) / 1e6
    print(f"client folder: {folder:.2f} MB")
    start = median(encode(client, minutes[:rate], rate)[0] for _ in range(5))
    print(f"start, and a second of speech: {start:.2f} s")
    seconds, megabytes = encode(client, minutes, rate)
    speed = 60 * _MINUTES / seconds
    print(f"{_MINUTES} minutes, start included: {speed:.0f} times real time, {megabytes:.0f} MB")
    values = {"folder": folder, "start": start, "speed": speed, "megabytes": megabytes}
    recorder.add("client", model_name(args.model), {**values, **an_hour(args.model, minutes, rate)})


if __name__ == "__main__":
    main()
