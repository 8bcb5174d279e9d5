"""Starts `dsr serve` on one core, and from another sends it live streams over loopback for a set time.

Each talker says one development utterance after another, each on a new connection, at the pace of speech. The delay
runs from the moment at which an utterance's last packet is due until its final result has come.
"""

import argparse
import asyncio
import gc
import json
import os
import random
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np
from websockets.asyncio.client import connect

import dsr
from dsr.runtime.protocol import VERSION, to_text
from dsr.wire.stream import Packet

_UTTERANCES = 100
_RAMP_SECONDS = 5


async def talker(url: str, start: str, utterances: list[list[Packet]], frame: float, until: float) -> list[float]:
    await asyncio.sleep(random.uniform(0, _RAMP_SECONDS))
    delays = []
    while time.monotonic() < until:
        packets = random.choice(utterances)
        async with connect(url, proxy=None, compression=None, ping_interval=None, max_queue=None) as socket:
            await socket.send(start)
            await socket.recv()
            due = time.monotonic()
            for packet in packets:
                due += packet.frames * frame
                await asyncio.sleep(due - time.monotonic())
                await socket.send(packet.to_message())
            await socket.send(to_text("end", frames=sum(packet.frames for packet in packets)))
            while (message := json.loads(await socket.recv()))["type"] != "done":
                assert message["type"] != "error", message
            delays.append(time.monotonic() - due)
    return delays


def processor_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("corpus", choices=("digits", "an4", "read5k"))
    parser.add_argument("--streams", type=int, nargs="+", default=[500])
    parser.add_argument("--packet-ms", type=int, default=80)
    parser.add_argument("--seconds", type=float, default=25)
    args = parser.parse_args()
    random.seed(0)
    client, dev = (
        dsr.load_client(args.model),
        getattr(import_module(f"dsr.data.corpora.{args.corpus}"), args.corpus)().dev,
    )
    frame_ms, utterances = client.contract.frame_ms, []
    frames = max(1, round(args.packet_ms / frame_ms))
    for utterance in random.sample(dev, min(_UTTERANCES, len(dev))):
        sender = client.stream(frames)
        utterances.append(sender.push(utterance.read(client.sample_rate)) + sender.finish())
    start, cores = to_text("start", version=VERSION, **vars(client.contract)), sorted(os.sched_getaffinity(0))

    async def load(url: str, streams: int) -> np.ndarray:
        until = time.monotonic() + args.seconds
        talkers = asyncio.gather(*(talker(url, start, utterances, frame_ms / 1000, until) for _ in range(streams)))
        return 1000 * np.concatenate(await asyncio.wait_for(talkers, args.seconds + 120))

    command = [sys.executable, "-m", "dsr.cli", "serve", args.model, "--port", "0", "--max-connections", "2000"]
    gc.freeze()  # the talkers' own pauses would count as the server's delay
    os.sched_setaffinity(0, cores[:1])
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            os.sched_setaffinity(0, cores[-1:])
            url = server.stdout.readline().strip()
            for streams in args.streams:
                before, began = processor_seconds(server.pid), time.monotonic()
                try:
                    delays = asyncio.run(load(url, streams))
                except (TimeoutError, asyncio.TimeoutError):
                    sys.exit(f"{streams} streams: the server does not keep up")
                busy = (processor_seconds(server.pid) - before) / (time.monotonic() - began)
                print(
                    f"{streams} streams of {frames * frame_ms} ms packets, {len(delays)} utterances: median "
                    f"{np.median(delays):.0f} ms, 99th percentile {np.percentile(delays, 99):.0f} ms, load {busy:.0%}",
                    flush=True,
                )
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
