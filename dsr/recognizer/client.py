"""The client half: audio in, packets out."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import torch
from torch import Tensor

import dsr.estimator  # noqa: F401  (makes its kinds known to Stage.from_tree)
from dsr.channel import Codec
from dsr.data.audio import Audio, as_samples
from dsr.errors import DsrError
from dsr.frontend.base import Frontend, fill_silence
from dsr.stage import CausalStage, Stage, StageStream
from dsr.storage import Tree
from dsr.wire.stream import Contract, Packet, Stream

_CHUNK_SECONDS = 30  # bounds the memory that a long file needs


@dataclass(eq=False)
class Client:
    classes: tuple[str, ...]
    """The names of the values that the codec is given."""
    frontend: Frontend
    stages: list[CausalStage]
    codec: Codec

    @property
    def sample_rate(self) -> int:
        return self.frontend.sample_rate

    @property
    def frame_ms(self) -> int:
        return self.frontend.frame_ms * prod(stage.stride for stage in self.stages)

    @cached_property
    def contract(self) -> Contract:
        return Contract.between(self.classes, self.codec.name, self.frame_ms)

    @property
    def lookahead_ms(self) -> int:
        frames, stride = 0, 1
        for stage in self.stages:
            frames, stride = frames + stride * stage.lookahead, stride * stage.stride
        return frames * self.frontend.frame_ms

    def encode(self, audio: Audio, sample_rate: int | None = None) -> Stream:
        """A file, or samples at `sample_rate` (by default the model's), as one packet."""
        samples, step = as_samples(audio, self.sample_rate, sample_rate), _CHUNK_SECONDS * self.sample_rate
        values = _ValueStream(self)
        symbols = [
            self.codec.encode(values.push(samples[start : start + step], last=start + step > len(samples)))
            for start in range(0, len(samples) + 1, step)
        ]
        frames = torch.cat(symbols)
        return Stream(
            self.contract, tuple(map(self.codec.pack, frames.split(self.codec.packet_frames or len(frames) + 1)))
        )

    def values(self, audio: Audio, sample_rate: int | None = None) -> Tensor:
        """What the codec is given, (frame, class): the posteriors before the channel."""
        return _ValueStream(self).push(as_samples(audio, self.sample_rate, sample_rate), last=True)

    def stream(self, packet_frames: int = 8) -> "ClientStream":
        return ClientStream(self, packet_frames)

    def to_tree(self) -> Tree:
        return {
            "contract": vars(self.contract),
            "classes": self.classes,
            "frontend": self.frontend.to_tree(),
            "stages": [stage.to_tree() for stage in self.stages],
            "codec": self.codec.to_tree(),
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> "Client":
        stages = [Stage.from_tree(stage) for stage in tree["stages"]]
        return cls(tuple(tree["classes"]), Stage.from_tree(tree["frontend"]), stages, Stage.from_tree(tree["codec"]))


class ClientStream:
    """One utterance, chunk by chunk. Chunks may have any length, and are at the client's sample rate."""

    def __init__(self, client: Client, packet_frames: int) -> None:
        if packet_frames < 1:
            raise DsrError(f"packet_frames={packet_frames}: a packet needs at least one frame")
        self._client, self._packet_frames = client, packet_frames
        self._values = _ValueStream(client)
        self._unsent = torch.zeros(0, len(client.codec.widths), dtype=torch.int64)

    def push(self, samples: Audio) -> list[Packet]:
        """The packets that these samples complete."""
        return self._packets(as_samples(samples, self._client.sample_rate), last=False)

    def finish(self) -> list[Packet]:
        """The remaining packets, with the frames that were waiting for their look-ahead."""
        return self._packets(np.zeros(0, np.float32), last=True)

    def _packets(self, samples: np.ndarray, last: bool) -> list[Packet]:
        codec, size = self._client.codec, self._packet_frames
        symbols = torch.cat([self._unsent, codec.encode(self._values.push(samples, last))])
        ready = len(symbols) if last else len(symbols) // size * size
        self._unsent = symbols[ready:]
        return [codec.pack(symbols[start : start + size]) for start in range(0, ready, size)]


class _ValueStream:
    def __init__(self, client: Client) -> None:
        self._frontend = client.frontend
        self._stages = StageStream([client.frontend, *client.stages])
        self._samples = torch.zeros(1, 0)
        self._finished = False

    @torch.no_grad()
    def push(self, samples: np.ndarray, last: bool) -> Tensor:
        if self._finished:
            raise DsrError("this stream is finished; open another with client.stream()")
        self._samples, self._finished = torch.cat([self._samples, torch.from_numpy(samples)[None]], dim=1), last
        windows = self._frontend.windows(self._samples)
        self._samples = self._samples[:, windows.shape[1] * self._frontend.hop :]
        return self._stages.push(fill_silence(windows), last)[0]
