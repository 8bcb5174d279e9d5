"""Starts `dsr serve` on one core, and from another sends it live streams over loopback for a set time.

Each talker says one development utterance after another, each on a new connection, at the pace of speech. The delay
runs from the moment at which an utterance's last packet is due until its final result has come. Speech begins when the
talker starts to connect: if it waited for the server, a full server would thin its own load by accepting slowly.

The talkers write prepared bytes and look only for the end of the results, so that they cost far less than the server.
Each run reports their own load and lateness, which count into the delay.
"""

import argparse
import asyncio
import gc
import os
import random
import resource
import subprocess
import sys
import time
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import numpy as np
import uvloop
from figures import Recorder, Values, add_record_option, model_name
from grammars import random_phrases
from websockets.frames import Frame, Opcode

import dsr
from dsr.runtime.protocol import STREAM_PATH, VERSION, End, ResumeRequest, Start, to_text

_UTTERANCES = 100
_RAMP_SECONDS = 5
_GRACE_SECONDS = 120
_SPARE_FILES = 256
_DELAY_LIMIT_MS = 200
_MAX_TALKER_LOAD = 0.8
_MAX_TALKER_LATENESS_MS = 20
_UPGRADE = (
    f"GET {STREAM_PATH} HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
).encode()
_CLOSE = Frame(Opcode.CLOSE, (1000).to_bytes(2, "big")).serialize(mask=True)


@dataclass(frozen=True)
class Script:
    """One utterance as WebSocket frames, each with the seconds of speech that it holds. The last has `end` too."""

    start: bytes
    packets: list[tuple[float, bytes]]


@dataclass
class Measurements:
    """In seconds."""

    delays: list[float] = field(default_factory=list)
    lateness: list[float] = field(default_factory=list)
    setups: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Run:
    median_ms: float
    worst_ms: float
    """The 99th percentile."""
    cost_ms: float
    """Of the server's processor time, for a second of speech."""
    server_load: float
    talker_load: float


class Call(asyncio.Protocol):
    """One utterance on a connection of its own."""

    def __init__(self, script: Script, measurements: Measurements) -> None:
        self.ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._script = script
        self._measurements = measurements
        self._unsent = iter(script.packets)
        self._awaited = b"\r\n\r\n"
        self._tail = b""
        self._due = self._ready_at = time.monotonic()

    def connection_made(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        transport.write(_UPGRADE)

    def data_received(self, data: bytes) -> None:
        received = self._tail + data
        self._tail = received[-20:]
        if b'"type":"error"' in received or b"HTTP/1.1 503" in received:
            sys.exit(f"the server refused a stream: {received!r}")
        if not self._awaited or self._awaited not in received:
            return
        if self._awaited == b"\r\n\r\n":
            self._awaited = b'"type":"ready"'
            self._transport.write(self._script.start)
        elif self._awaited == b'"type":"ready"':
            self._awaited = b'"type":"done"'
            self._ready_at = time.monotonic()
            self._measurements.setups.append(self._ready_at - self._due)
            self._schedule_next()
        else:
            self._awaited = b""
            self._measurements.delays.append(time.monotonic() - self._due)
            self._transport.write(_CLOSE)

    def connection_lost(self, error: Exception | None) -> None:
        if self.ended.cancelled():
            return
        if self._awaited:
            self.ended.set_exception(ConnectionError("the server dropped a stream"))
        else:
            self.ended.set_result(None)

    def _schedule_next(self) -> None:
        packet = next(self._unsent, None)
        if packet:
            seconds, data = packet
            self._due += seconds
            asyncio.get_running_loop().call_later(self._due - time.monotonic(), self._send, data)

    def _send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._measurements.lateness.append(time.monotonic() - max(self._due, self._ready_at))
            self._transport.write(data)
            self._schedule_next()


async def talk(port: int, scripts: list[Script], until: float, measurements: Measurements) -> None:
    await asyncio.sleep(random.uniform(0, _RAMP_SECONDS))
    loop = asyncio.get_running_loop()
    while time.monotonic() < until:
        call = Call(random.choice(scripts), measurements)
        await loop.create_connection(lambda call=call: call, "127.0.0.1", port)
        await call.ended


async def apply_load(port: int, scripts: list[Script], streams: int, seconds: float) -> Measurements:
    measurements = Measurements()
    until = time.monotonic() + seconds
    talkers = asyncio.gather(*(talk(port, scripts, until, measurements) for _ in range(streams)))
    await asyncio.wait_for(talkers, seconds + _GRACE_SECONDS)
    return measurements


def prepare_scripts(args: argparse.Namespace) -> list[Script]:
    client = dsr.load_client(args.model)
    contract = client.contract
    packet_frames = max(1, round(args.packet_ms / contract.frame_ms))
    print(f"Packets of {packet_frames * contract.frame_ms} ms", flush=True)
    start = Start(VERSION, contract.classes, contract.codec, contract.frame_ms, resume=ResumeRequest())
    if args.phrases:
        start.grammar = "\n".join(random_phrases(args.phrases))
    corpus = getattr(import_module(f"dsr.data.corpora.{args.corpus}"), args.corpus)()
    scripts = []
    for utterance in random.sample(corpus.dev, min(_UTTERANCES, len(corpus.dev))):
        encoder = client.stream(packet_frames)
        packets = encoder.push(utterance.read(client.sample_rate)) + encoder.finish()
        frames = [framed(packet.to_message()) for packet in packets]
        frames[-1] += framed(to_text(End(sum(packet.frames for packet in packets))))
        seconds = [packet.frames * contract.frame_ms / 1000 for packet in packets]
        scripts.append(Script(framed(to_text(start)), list(zip(seconds, frames, strict=True))))
    return scripts


def framed(message: str | bytes) -> bytes:
    if isinstance(message, str):
        return Frame(Opcode.TEXT, message.encode()).serialize(mask=True)
    return Frame(Opcode.BINARY, message).serialize(mask=True)


def processor_seconds(pid: int) -> float:
    user_ticks, system_ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")


def counter(port: int, name: str) -> float:
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as response:
        lines = response.read().decode().splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(name))


def measure(server_pid: int, port: int, scripts: list[Script], streams: int, seconds: float) -> Run:
    names = ("dsr_audio_seconds_total", "dsr_shed_partials_total")
    before = np.array([counter(port, name) for name in names])
    server_began = processor_seconds(server_pid)
    talkers_began = time.process_time()
    began = time.monotonic()
    try:
        measured = uvloop.run(apply_load(port, scripts, streams, seconds))
    except (asyncio.TimeoutError, ConnectionError):
        sys.exit(f"{streams} streams: the server does not keep up")
    elapsed = time.monotonic() - began
    server_seconds = processor_seconds(server_pid) - server_began
    talker_load = (time.process_time() - talkers_began) / elapsed
    audio_seconds, shed = np.array([counter(port, name) for name in names]) - before
    median, worst = 1000 * np.percentile(measured.delays, [50, 99])
    lateness = 1000 * np.percentile(measured.lateness, 99)
    cost_ms = float(1000 * server_seconds / audio_seconds)
    report = (
        f"{streams} streams, {len(measured.delays)} utterances: median {median:.0f} ms, "
        f"99th percentile {worst:.0f} ms (to connect, {1000 * np.percentile(measured.setups, 99):.0f} ms); "
        f"server load {server_seconds / elapsed:.0%}, {cost_ms:.2f} ms a second of "
        f"speech, {shed:.0f} partial results shed; talkers' load {talker_load:.0%}, lateness {lateness:.0f} ms"
    )
    if talker_load > _MAX_TALKER_LOAD or lateness > _MAX_TALKER_LATENESS_MS:
        report += " (the talkers are a limit)"
    print(report, flush=True)
    return Run(float(median), float(worst), cost_ms, server_seconds / elapsed, talker_load)


def summarised(runs: list[Run]) -> Values:
    return {
        "runs": len(runs),
        "runs_in_time": sum(run.worst_ms < _DELAY_LIMIT_MS for run in runs),
        "median_ms": max(run.median_ms for run in runs),
        "least_worst_ms": min(run.worst_ms for run in runs),
        "worst_ms": max(run.worst_ms for run in runs),
        "cost_ms": sum(run.cost_ms for run in runs) / len(runs),
        "server_load": max(run.server_load for run in runs),
        "talker_load": max(run.talker_load for run in runs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("corpus", choices=("digits", "an4", "read5k"))
    parser.add_argument("--streams", type=int, nargs="+", default=[500])
    parser.add_argument("--packet-ms", type=int, default=80)
    parser.add_argument("--seconds", type=float, default=25)
    parser.add_argument("--runs", type=int, default=1, help="for each number of streams")
    parser.add_argument("--phrases", type=int, metavar="N", help="each connection sends a list of so many")
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    random.seed(0)
    scripts = prepare_scripts(args)

    connections = 2 * max(args.streams)  # a talker's last connection may still be closing
    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard_limit < connections + _SPARE_FILES:
        sys.exit(f"{max(args.streams)} streams need `ulimit -n {connections + _SPARE_FILES}`")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft_limit, connections + _SPARE_FILES), hard_limit))
    options = ["--port", "0", "--max-connections", str(connections)]
    command = [sys.executable, "-m", "dsr.cli", "serve", args.model, *options]
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        print("There is one core, which the server and the talkers share.", file=sys.stderr)
    gc.freeze()  # the talkers' own pauses would count as the server's delay
    os.sched_setaffinity(0, cores[:1])
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"DSR_TOKEN": ""}) as server:
        try:
            os.sched_setaffinity(0, cores[-1:])
            port = urlsplit(server.stdout.readline().strip()).port
            if port is None:
                sys.exit("the server did not start")
            for streams in args.streams:
                runs = [measure(server.pid, port, scripts, streams, args.seconds) for _ in range(args.runs)]
                name = f"{model_name(args.model)}, {streams:,} streams, {args.packet_ms} ms"
                recorder.add("live streams", name, summarised(runs))
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
