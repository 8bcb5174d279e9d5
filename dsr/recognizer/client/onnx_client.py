"""The client half: audio in, packets out. It runs on onnxruntime, without torch."""

import os
from functools import cached_property

import numpy as np
import onnxruntime
from numpy.lib.stride_tricks import sliding_window_view

from dsr.data.audio import Audio, Recording, as_samples, blocks, opened
from dsr.data.resample import Resampler
from dsr.errors import DsrError
from dsr.storage import Tree
from dsr.wire.payload import payload_from_tree
from dsr.wire.stream import Contract, Packet, Stream

_CHUNK_SAMPLES = 1 << 19  # bounds the memory that a long file needs
_PACKET_FRAMES = 8
_NO_END = 1 << 60


class Client:
    def __init__(self, tree: Tree, graph: bytes) -> None:
        """`tree` describes the stages, and under `device` how to run their ONNX `graph`."""
        self.tree, self.graph = tree, graph
        self.contract = Contract(**tree["contract"])
        self.classes: tuple[str, ...] = tuple(tree["classes"])
        self.sample_rate: int = tree["device"]["sample_rate"]
        self.lookahead_ms: int = tree["device"]["lookahead_ms"]
        self.fields: int = tree["device"]["fields"]
        self.payload = payload_from_tree(tree["device"]["payload"])
        self.packet_frames = self.payload.packet_frames or _PACKET_FRAMES

    def encode(self, audio: Audio, sample_rate: int | None = None) -> Stream:
        """A file, or samples at `sample_rate` (by default the model's)."""
        packet_frames = self.payload.packet_frames or _NO_END
        if isinstance(audio, str | os.PathLike | Recording):
            with opened(audio) as file:
                sender = self.stream(packet_frames, file.samplerate)
                packets = [packet for part in blocks(file, str(audio), _CHUNK_SAMPLES) for packet in sender.push(part)]
        else:
            sender = self.stream(packet_frames, sample_rate)
            packets = sender.push(audio)
        return Stream(self.contract, (*packets, *sender.finish()))

    def with_bit_rate(self, bit_rate: float | None) -> "Client":
        if bit_rate is not None:
            raise DsrError(f"bit_rate={bit_rate}: this model has one rate only; leave the option out")
        return self

    def values(self, samples: np.ndarray) -> np.ndarray:
        """What the codec is given for an utterance, (frame, class): the posteriors before the channel."""
        values = ClientStream(self, _NO_END, self.sample_rate, "values").whole(samples)
        return values.astype(np.float32).reshape(-1, len(self.classes))

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        """What the codec makes of them, (frame, field)."""
        symbols = ClientStream(self, _NO_END, self.sample_rate).whole(samples)
        return _integers(symbols).astype(np.int64).reshape(-1, self.fields)

    def stream(self, packet_frames: int | None = None, sample_rate: int | None = None) -> "ClientStream":
        """By default, packets are as long as the codec was trained for, or else 8 frames."""
        for name, value in (("packet_frames", packet_frames), ("sample_rate", sample_rate)):
            if value is not None and value < 1:
                raise DsrError(f"{name}={value}: it must be positive")
        return ClientStream(self, packet_frames or self.packet_frames, sample_rate or self.sample_rate)

    @cached_property
    def session(self) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 3
        return onnxruntime.InferenceSession(self.graph, options, providers=["CPUExecutionProvider"])


class ClientStream:
    """One stream of any length, chunk by chunk. Its packets do not depend on the chunks' lengths."""

    def __init__(self, client: Client, packet_frames: int, sample_rate: int, output: str = "symbols") -> None:
        self.packet_frames, self._client, self._output = packet_frames, client, output
        device = client.tree["device"]
        self._window, self._hop, self._block = device["window"], device["hop"], device["block"]
        self._stride, self._delay = device["stride"], device["delay"]
        self._resampler = Resampler(sample_rate, client.sample_rate)
        self._samples, self._state = np.zeros(0, np.float32), np.zeros(device["state"], np.float32)
        self._first, self._finished = 0, False
        self._unsent: list[np.ndarray] = []

    def push(self, samples: Audio) -> list[Packet]:
        """The packets that these samples complete."""
        windows = self._windows(as_samples(samples), last=False)
        whole = len(windows) // self._block * self._block
        for start in range(0, whole, self._block):
            self._step(windows[start : start + self._block], _NO_END)
        self._samples = self._samples[whole * self._hop :]
        return self._packets(len(self._unsent) // self.packet_frames * self.packet_frames)

    def finish(self) -> list[Packet]:
        """The remaining packets, with the frames that were waiting for their look-ahead."""
        self._flush()
        return self._packets(len(self._unsent))

    def whole(self, samples: np.ndarray) -> np.ndarray:
        """The graph's output for all frames of an utterance, not packed."""
        self.push(samples)
        self._flush()
        return np.array(self._unsent)

    def _flush(self) -> None:
        windows = self._windows(np.zeros(0, np.float32), last=True)
        end = self._first + len(windows)
        while end and self._first - self._delay * self._stride < end:
            self._step(np.pad(windows[: self._block], ((0, max(0, self._block - len(windows))), (0, 0))), end)
            windows = windows[self._block :]

    def _windows(self, samples: np.ndarray, last: bool) -> np.ndarray:
        if self._finished:
            raise DsrError("this stream is finished; open another with client.stream()")
        self._samples, self._finished = np.concatenate([self._samples, self._resampler.push(samples, last)]), last
        if len(self._samples) < self._window:
            return np.zeros((0, self._window), np.float32)
        return sliding_window_view(self._samples, self._window)[:: self._hop]

    def _step(self, windows: np.ndarray, end: int) -> None:
        inputs = {"windows": windows.copy(), "first": np.array([self._first], np.int64), "state": self._state}
        inputs["end"] = np.array([end], np.int64)
        symbols, self._state = self._client.session.run([self._output, "next_state"], inputs)
        frame = self._first // self._stride - self._delay
        self._unsent.extend(symbols[max(0, -frame) : max(0, -(-end // self._stride) - frame)])
        self._first += self._block

    def _packets(self, ready: int) -> list[Packet]:
        parts = [self._unsent[start : start + self.packet_frames] for start in range(0, ready, self.packet_frames)]
        del self._unsent[:ready]
        return [Packet(len(part), self._client.payload.pack(_integers(np.array(part)))) for part in parts]


def _integers(symbols: np.ndarray) -> np.ndarray:
    """With no codec, the graph gives floats, whose bits are sent."""
    return symbols.view(np.uint32).astype(np.int64) if symbols.dtype == np.float32 else symbols
