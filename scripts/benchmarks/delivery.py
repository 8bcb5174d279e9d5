"""Whether messages arrive whole, once and unmixed, on a bad link and through a gateway that is badly treated.

    mixing      a seeded simulation of loss, reordering, repeats, late frames and reboots
    receipts    the time on air of --receipt, against the parity that delivers as many messages
    crowd       the memory of `dsr gateway` while many senders' frames are interleaved
    kills       `dsr gateway` on Mosquitto, killed at random and started with wrong settings

The status is 1 if a message was mixed or lost.
"""

import argparse
import getpass
import json
import math
import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from figures import ROOT, Recorder, Values, add_record_option

import dsr
from dsr.cli.main import main as run_dsr
from dsr.links.address import Address
from dsr.links.airtime import PRESETS
from dsr.links.base import opened
from dsr.links.hex_lines import HexLink
from dsr.links.kinds import link_for
from dsr.messages.cipher import Cipher
from dsr.messages.frame import MAX_PARITY_FRAMES, model_tag, write_frame, write_receipt
from dsr.messages.framing import Framing
from dsr.messages.message import Arrival, FrameReader, Message
from dsr.messages.reassembly import Reassembler, RepeatedFrameError
from dsr.messages.sender import stream_parts
from dsr.messages.spool import Spool
from dsr.messages.transmitter import Transmitter
from dsr.wire.payload import FixedPayload, Payload
from dsr.wire.stream import Contract, Packet, Stream

FIXTURES = ROOT / "tests" / "fixtures"
STORED = FIXTURES / "a70ae63"
TINY = FIXTURES / "v1" / "runners_up"
BYTES = FixedPayload([8], [256])
CONTRACT = Contract("classes", "bytes", 20)  # 400 bit/s
LOSS = 0.2
WANTED = 0.99


class Receiver:
    """The gateway's reassembly and spool, on a simulated clock."""

    def __init__(self, contract: Contract = CONTRACT, payload: Payload = BYTES) -> None:
        self.answers: deque[bytes] = deque()
        self._spool = Spool(None)
        self._reader = FrameReader({model_tag(contract): payload})
        self._reassembler = Reassembler(self._reader, self._spool.recall)

    def results(self, traffic: Sequence[tuple[float, str, bytes]]) -> Iterator[Message]:
        """Yield the messages that would be recognised, from each frame's time, sender and bytes."""
        for row, (now, sender, data) in enumerate(traffic):
            yield from self.put(data, Arrival(sender, now, now, row))
        yield from self._settled(self._reassembler.flush(traffic[-1][0] if traffic else 0))

    def put(self, data: bytes, arrival: Arrival) -> Iterator[Message]:
        yield from self._settled(self._reassembler.expire(arrival.time))
        piece = self._reader.read(data, arrival)
        due = []
        with suppress(RepeatedFrameError):
            due = self._reassembler.put(piece, arrival.time)
        if receipt := self._reassembler.receipt(piece, due):
            self.answers.append(write_receipt(receipt, piece.tag))
        yield from self._settled(due)

    def _settled(self, due: list[Message]) -> Iterator[Message]:
        for message in due:
            if message.has_news and message.data:
                yield message
            self._spool.settle(message)


def mixing(messages: int, senders: int = 50, seed: int = 0) -> Values:
    """Half the senders forget their number before every message. Half the messages start like others."""
    rng = random.Random(seed)
    openings = [rng.randbytes(12) for _ in range(4)]
    owners: dict[tuple[str, bytes], set[int]] = {}
    arrived_whole = set()
    traffic = []
    for sender in range(senders):
        loss = rng.choice([0, 0.1, 0.2, 0.3])
        now, number = 0.0, 0
        for serial in range(sender, messages, senders):
            now += rng.expovariate(1 / 30)
            number = 0 if sender % 2 or rng.random() < 0.1 else number + 1
            bodies = [rng.choice(openings)] * rng.randrange(2) + [rng.randbytes(12) for _ in range(rng.randint(1, 4))]
            packets = [Packet(len(body), body) for body in bodies]
            (frames,) = Framing(50, parity=rng.choice([0, 0, 1, 2])).messages(CONTRACT, [packets], number)
            came = [index for index in range(len(frames)) if rng.random() >= loss]
            if len(came) >= len(packets):
                arrived_whole.add(serial)
            for index, frame in enumerate(frames):
                owners.setdefault((str(sender), frame), set()).add(serial)
                for _ in range((index in came) * rng.choice([1, 1, 1, 2, 3])):
                    delay = rng.uniform(0, 3000) if rng.random() < 0.03 else rng.uniform(0, 6)
                    traffic.append((now + 2 * index + delay, str(sender), frame))
    mixed = results = 0
    whole: Counter[int] = Counter()
    for message in Receiver().results(sorted(traffic)):
        frames = [write_frame(frame, message.origin.tag) for frame in message.data.values()]
        serials = set.intersection(*(owners.get((message.sender, frame), set()) for frame in frames))
        results += 1
        mixed += not serials
        whole.update(serials if message.complete else ())
    return {
        "messages": messages,
        "frames": len(traffic),
        "results": results,
        "mixed": mixed,
        "enough_came": len(arrived_whole),
        "lost": len(arrived_whole - whole.keys()),
        "twice": sum(times > 1 for times in whole.values()),
    }


class LossyRadio(HexLink):
    """A link to a `Receiver` that loses frames each way, and adds up their time on air."""

    def __init__(self, seed: int) -> None:
        super().__init__(Address("-"))
        self.use_lora(PRESETS["long-fast"])
        self.on_air = 0.0
        self.whole = 0
        self._rng = random.Random(seed)
        self._receiver = Receiver()
        self._rows = count()

    def send(self, frame: bytes) -> None:
        if self._survives(frame):
            arrival = Arrival("", 0, 0, next(self._rows))
            self.whole += sum(message.complete for message in self._receiver.put(frame, arrival))

    def receive(self, timeout: float) -> bytes | None:
        while self._receiver.answers:
            if self._survives(answer := self._receiver.answers.popleft()):
                return answer
        return None

    def _survives(self, frame: bytes) -> bool:
        self.on_air += self.seconds_on_air(len(frame))
        return self._rng.random() >= LOSS


def receipts(seconds: int, max_bytes: int, messages: int) -> Values:
    """The time on air includes the receipts. The share of messages that parity delivers is exact."""
    radio = LossyRadio(seed=0)
    symbols = np.random.default_rng(0).integers(256, size=(seconds * 1000 // CONTRACT.frame_ms, 1))
    framing = Framing(max_bytes, receipt=True)
    parts = [framing.packets(BYTES, symbols)]
    confirmed = 0
    for number in range(messages):
        with suppress(dsr.DsrError):
            Transmitter(radio, CONTRACT, framing).send(parts, 100 + number)
            confirmed += 1
    for parity in range(MAX_PARITY_FRAMES + 1):
        framing = Framing(max_bytes, parity)
        (frames,) = framing.messages(CONTRACT, [framing.packets(BYTES, symbols)], 0)
        total = len(frames)
        if (
            sum(math.comb(total, lost) * LOSS**lost * (1 - LOSS) ** (total - lost) for lost in range(parity + 1))
            >= WANTED
        ):
            break
    return {
        "frames": len(parts[0]),
        "whole": 100 * radio.whole / messages,
        "confirmed": 100 * confirmed / messages,
        "on_air": radio.on_air / messages,
        "parity": parity,
        "parity_on_air": sum(radio.seconds_on_air(len(frame)) for frame in frames),
    }


def crowd(senders: int) -> Values:
    """Every sender's first frame comes before any second one. The memory is that beyond a run with one sender."""
    client = dsr.load_client(TINY / "model")
    framing = Framing(30)
    (frames,) = framing.messages(client.contract, stream_parts(client, Stream.load(TINY / "speech.dsr"), framing), 0)

    def run(senders: int) -> tuple[int, float]:
        with TemporaryDirectory() as folder, Path(folder, "lines").open("w+") as lines:
            lines.writelines(f"s{sender}: {frame.hex()}\n" for frame in frames for sender in range(senders))
            lines.seek(0)
            command = [sys.executable, "-m", "dsr.cli", "gateway", TINY / "model", "-"]
            gateway = subprocess.Popen(command, stdin=lines, stdout=subprocess.PIPE)
            whole = {result["sender"] for result in map(json.loads, gateway.stdout) if result["complete"]}
            return len(whole), os.wait4(gateway.pid, 0)[2].ru_maxrss / 1000

    run(1)  # compiles the search
    _, idle = run(1)
    whole, peak = run(senders)
    return {"messages": senders, "frames_each": len(frames), "lost": senders - whole, "megabytes": peak - idle}


def _start_gateway(folder: Path, arguments: list[str]) -> int:
    """Fork, so that no start has to import and compile. Returns the process's ID."""
    if pid := os.fork():
        return pid
    for name, descriptor in (("out", 1), ("err", 2)):
        os.dup2(os.open(folder / name, os.O_WRONLY | os.O_APPEND), descriptor)
    sys.modules["pocketsphinx"] = None  # so that `english` has no words without a grammar
    sys.argv = ["dsr", "gateway", *arguments]
    with suppress(SystemExit):
        run_dsr()
    os._exit(1)


def _wait_for(file: Path, texts: Sequence[str], start: int) -> None:
    deadline = time.monotonic() + 120
    while not any(text in file.read_text()[start:] for text in texts):
        if time.monotonic() > deadline:
            raise TimeoutError(file.read_text()[start:])
        time.sleep(0.01)


def _results_in(file: Path) -> list[dict]:
    results = []
    for line in file.read_text().splitlines():
        with suppress(json.JSONDecodeError):  # a kill can cut a line
            results.append(json.loads(line))
    return results


def kills(times: int, folder: Path) -> Values:
    """Three keyed messages are published before each start. The gateway uses its default spool."""
    rng = random.Random(0)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = [f"user {getpass.getuser()}", f"listener {port} 127.0.0.1", "allow_anonymous true"]
    (folder / "broker").write_text("\n".join([*settings, "max_queued_messages 0", f"log_dest file {folder}/log", ""]))
    for name, text in {"key": "5a" * 32, "other": "11" * 32, "out": "", "err": "", "log": ""}.items():
        (folder / name).write_text(text)
    os.environ["XDG_STATE_HOME"] = os.environ["XDG_CACHE_HOME"] = str(folder)  # no general graph is cached there
    link = f"mqtt://127.0.0.1:{port}"
    key = ["--key-file", str(folder / "key")]
    grammar = ["--grammar", str(STORED / "phrases.txt")]
    right = ["english-1", link, *key, *grammar]
    wrong = [
        ["english-1", link, "--key-file", str(folder / "other"), *grammar],
        ["english-1", link, *grammar],
        [str(TINY / "model"), link, *key],
        ["english-1", link, *key],
    ]
    client = dsr.load_client("english-1")
    dsr.load_server("english-1", "builtin", grammar=STORED / "phrases.txt").warm_up()
    dsr.load_server(TINY / "model", "builtin").warm_up()
    cipher = Cipher.from_hex("5a" * 32, "key")
    parts = stream_parts(client, Stream.load(STORED / "english-1" / "speech.dsr"), Framing(50, cipher=cipher))
    senders: set[str] = set()
    broker = subprocess.Popen(["mosquitto", "-c", folder / "broker"], env={"PATH": f"{os.environ['PATH']}:/usr/sbin"})
    try:
        _wait_for(folder / "log", ["running"], 0)
        for turn in range(times + 1):
            for name in [f"s{turn}-{each}" for each in range(3 * bool(turn))]:  # the first start only subscribes
                framing = Framing(50, cipher=cipher, sender=name)
                (frames,) = framing.messages(client.contract, parts, rng.getrandbits(32))
                with opened(radio := link_for(f"{link}?name={name}"), listening=False):
                    for frame in frames:
                        radio.send(frame)
                senders.add(name)
            start, printed = (len((folder / name).read_text()) for name in ("err", "out"))
            pid = _start_gateway(folder, wrong[turn // 2 % len(wrong)] if turn % 2 else right)
            if not turn or rng.random() < 0.85:  # otherwise it dies while it starts
                _wait_for(folder / "err", ["Listening", "error:"], start)
                if turn and not turn % 2 and rng.random() < 0.8:  # so that it dies amid its results
                    _wait_for(folder / "out", ["{"], printed)
            time.sleep(rng.uniform(0, 0.3))
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
        pid = _start_gateway(folder, right)
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            time.sleep(0.5)
            results = [each for each in _results_in(folder / "out") if each["text"] == "please open the front door"]
            if {result["sender"] for result in results} == senders:
                break
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
    finally:
        broker.terminate()
        broker.wait()
    return {
        "kills": times,
        "messages": len(senders),
        "lost": len(senders - {result["sender"] for result in results}),
        "ids": len({result["id"] for result in _results_in(folder / "out")}),
        "lines": len(_results_in(folder / "out")),
        "refused_starts": (folder / "err").read_text().count("error:"),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    sizes = {"mixing": 100_000, "receipts": 2000, "crowd": 10_000, "kills": 200}
    parser.add_argument("trial", choices=sizes)
    parser.add_argument("size", type=int, nargs="?", help=f"messages, senders or kills; by default {sizes}")
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    size = args.size or sizes[args.trial]
    with TemporaryDirectory() as folder:
        if args.trial == "receipts":
            cases = [(231, 2), (231, 8), (231, 20), (50, 8)]
            rows = {f"{seconds} s in {most} bytes": receipts(seconds, most, size) for most, seconds in cases}
        elif args.trial == "kills":
            rows = {"kills": kills(size, Path(folder))}
        else:
            rows = {args.trial: (mixing if args.trial == "mixing" else crowd)(size)}
    for name, values in rows.items():
        print(name, recorder.add("receipts" if args.trial == "receipts" else "delivery", name, values).values)
    return any(values.get("mixed") or values.get("lost") for values in rows.values())


if __name__ == "__main__":
    sys.exit(main())
