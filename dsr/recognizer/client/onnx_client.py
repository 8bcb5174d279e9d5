"""The client half: audio in, packets out. It runs on onnxruntime, without torch."""

from __future__ import annotations

import math
from bisect import bisect_left
from copy import copy
from functools import cache, cached_property
from numbers import Integral, Real

import numpy as np
import onnxruntime

from dsr.data.audio import Audio, as_samples, is_audio_source, opened, read_audio
from dsr.data.resample import Resampler, checked_rate
from dsr.errors import DsrError
from dsr.recognizer.client.graph_runner import GraphRunner, Output
from dsr.recognizer.client.spec import ClientSpec
from dsr.recognizer.defaults import unpack
from dsr.wire.base import Payload
from dsr.wire.stream import Packet, Stream

DEFAULT_BIT_RATE = 600
_DEFAULT_PACKET_FRAMES = 8
_SPEECH_MARGIN_MS = 240  # of a pause that count as speech, on each side, as in a message
_ONE_PACKET = 1 << 60  # more frames than any stream has
_CHUNK_SAMPLES = 1 << 19  # bounds the memory that a long file needs


class OnnxClient:
    """A `Client` whose stages, from the front end to the quantiser, are one ONNX graph."""

    def __init__(self, spec: ClientSpec, graph: bytes) -> None:
        self.spec = spec
        self.graph = graph
        self.contract = spec.contract
        self.classes = spec.classes
        self.sample_rate = spec.sample_rate
        self.lookahead_ms = spec.lookahead_ms
        self.payload = spec.payload
        self.fields = spec.fields
        self.packet_frames = spec.payload.packet_frames or _DEFAULT_PACKET_FRAMES
        self.bit_rates = tuple(sorted(spec.bit_rates))
        self.level = self._level_for(DEFAULT_BIT_RATE) if spec.bit_rates else None

    def with_bit_rate(self, bit_rate: float | None) -> OnnxClient:
        """Return a client that sends at most `bit_rate` bit/s on average, or for None this one.

        Raises:
            DsrError: The model has one rate only, or none so low or so high.
        """
        if bit_rate is None:
            return self
        if not self.bit_rates:
            raise DsrError(f"bit_rate={bit_rate}: this model has one rate only; leave the option out")
        # A level's mean is measured, so it lies a little off the round figure that it was made for.
        lowest = math.ceil(self.bit_rates[0])
        highest = 100 * math.ceil(self.bit_rates[-1] / 100)
        if not isinstance(bit_rate, Real) or not self.bit_rates[0] <= bit_rate <= highest:
            raise DsrError(f"bit_rate={bit_rate}: this model sends {lowest} to {highest} bit/s; ask for one of those")
        client = copy(self)
        client.level = self._level_for(bit_rate)
        return client

    def encode(self, audio: Audio, sample_rate: int | None = None, max_bit_rate: float | None = None) -> Stream:
        """Encode a recording into a stream.

        Args:
            audio: A file, or samples.
            sample_rate: That of the samples; by default the model's.
            max_bit_rate: A ceiling on the payload's bit/s during this recording's speech. The highest of the model's
                rates that keeps under it is taken, in place of this client's own.
        """
        if max_bit_rate is not None:
            return self._encode_under(max_bit_rate, audio, sample_rate)
        packet_frames = self.payload.packet_frames or _ONE_PACKET
        packets = []
        if is_audio_source(audio):
            with opened(audio) as file:
                encoder = self.stream(packet_frames, file.sample_rate)
                for samples in file.blocks(_CHUNK_SAMPLES):
                    packets += encoder.push(samples)
        else:
            encoder = self.stream(packet_frames, sample_rate)
            packets += encoder.push(audio)
        packets += encoder.finish()
        return Stream(self.contract, tuple(packets))

    def stream(self, packet_frames: int | None = None, sample_rate: int | None = None) -> OnnxEncoder:
        """Start a live stream.

        Args:
            packet_frames: The frames in a packet; by default as many as the codec was trained for, or else 8.
            sample_rate: That of the samples to come, in Hz; by default the model's.

        Returns:
            A sender, whose `push` takes samples and gives packets.
        """
        if packet_frames is None:
            packet_frames = self.packet_frames
        if not isinstance(packet_frames, Integral) or packet_frames < 1:
            raise DsrError(f"packet_frames={packet_frames!r}: it must be positive, and an integer")
        sample_rate = checked_rate(self.sample_rate if sample_rate is None else sample_rate, "sample_rate")
        resampler = Resampler(sample_rate, self.sample_rate)
        return OnnxEncoder(resampler, self._runner("symbols"), self.payload, packet_frames)

    def values(self, samples: np.ndarray) -> np.ndarray:
        """What the codec is given for an utterance, (frame, class): posteriors, features or latents."""
        return self._run("values", samples).astype(np.float32).reshape(-1, len(self.classes))

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        """What the codec makes of them, (frame, field)."""
        return _as_integers(self._run("symbols", samples)).astype(np.int64).reshape(-1, self.fields)

    def dequantise(self, symbols: np.ndarray) -> np.ndarray:
        """The values (frame, class) that symbols (frame, field) stand for. This alone needs torch."""
        import torch

        from dsr.channel import Codec

        with torch.no_grad():
            return Codec.from_spec(self.spec.codec).decode(torch.from_numpy(symbols)).numpy()

    @cached_property
    def session(self) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = 3  # errors only
        return onnxruntime.InferenceSession(self.graph, options, providers=["CPUExecutionProvider"])

    def _encode_under(self, ceiling: float, audio: Audio, sample_rate: int | None) -> Stream:
        if not self.bit_rates:
            raise DsrError(f"max_bit_rate={ceiling}: this model has one rate only; leave the option out")
        if not isinstance(ceiling, Real) or not ceiling > 0:
            raise DsrError(f"max_bit_rate={ceiling!r}: give a positive number of bit/s")
        if is_audio_source(audio):  # a pipe can be read only once
            audio, sample_rate = read_audio(audio, self.sample_rate), None
        rates = self.bit_rates[::-1]

        @cache
        def stream_at(index: int) -> Stream:
            return self.with_bit_rate(rates[index]).encode(audio, sample_rate)

        index = bisect_left(range(len(rates)), True, key=lambda index: self._speech_rate(stream_at(index)) <= ceiling)
        if index == len(rates):
            least = math.ceil(self._speech_rate(stream_at(index - 1)))
            raise DsrError(f"max_bit_rate={ceiling}: this speech takes at least {least} bit/s; allow that many")
        return stream_at(index)

    def _speech_rate(self, stream: Stream) -> float:
        """The payload's bit/s over the time in which there is speech, so that long pauses lend it no bits."""
        if not stream.payload_bytes:
            return 0.0
        is_active = unpack(self.payload, self.fields, stream.packets).any(axis=1)  # a pause's symbols are zeros
        margin = _SPEECH_MARGIN_MS // self.contract.frame_ms
        near_speech = np.convolve(is_active, np.ones(2 * margin + 1))[margin : margin + stream.frames]
        return stream.bit_rate * stream.frames / max(1, int(np.count_nonzero(near_speech)))

    def _level_for(self, bit_rate: float) -> int:
        """The level with the highest rate at or under `bit_rate`; failing that, with the lowest."""
        fitting = [rate for rate in self.bit_rates if rate <= bit_rate]
        return self.spec.bit_rates.index(max(fitting, default=self.bit_rates[0]))

    def _runner(self, output: Output) -> GraphRunner:
        return GraphRunner(self.session, self.spec.framing, self.level, output)

    def _run(self, output: Output, samples: np.ndarray) -> np.ndarray:
        return np.array(self._runner(output).finish(as_samples(samples)))


class OnnxEncoder:
    """The `OnlineEncoder` of an `OnnxClient`: it resamples, runs the graph, and packs its symbols."""

    def __init__(self, resampler: Resampler, runner: GraphRunner, payload: Payload, packet_frames: int) -> None:
        self.packet_frames = packet_frames
        self._resampler = resampler
        self._runner = runner
        self._payload = payload
        self._unsent: list[np.ndarray] = []
        self._finished = False

    def push(self, samples: Audio) -> list[Packet]:
        """Encode the next samples (sample,), and return the packets that they complete. Chunking changes no bit."""
        self._require_open()
        self._unsent += self._runner.push(self._resampler.push(as_samples(samples), False))
        whole_packets = len(self._unsent) // self.packet_frames
        return self._pack(whole_packets * self.packet_frames)

    def finish(self) -> list[Packet]:
        """End the stream, and return the remaining packets, with the frames that waited for their look-ahead."""
        self._require_open()
        self._finished = True
        self._unsent += self._runner.finish(self._resampler.push(np.zeros(0, np.float32), True))
        return self._pack(len(self._unsent))

    def _require_open(self) -> None:
        if self._finished:
            raise DsrError("this stream is finished; open another with client.stream()")

    def _pack(self, frames: int) -> list[Packet]:
        packets = []
        for start in range(0, frames, self.packet_frames):
            symbols = _as_integers(np.array(self._unsent[start : start + self.packet_frames]))
            packets.append(Packet(len(symbols), self._payload.pack(symbols)))
        del self._unsent[:frames]
        return packets


def _as_integers(symbols: np.ndarray) -> np.ndarray:
    """With no codec, the graph gives floats, whose bits are sent."""
    return symbols.view(np.uint32).astype(np.int64) if symbols.dtype == np.float32 else symbols
