"""Opens and saves models: a client and a server, in a folder or a checkpoint. docs/formats.md describes the files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from dsr import storage
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.recognizer.built_in import built_in_models, model_path, older_versions
from dsr.recognizer.client.spec import ClientSpec
from dsr.recognizer.defaults import BaseServer
from dsr.recognizer.kinds import server_from_tree, server_to_tree
from dsr.scoring.transcript import Transcript
from dsr.storage.int8_weights import quantise_weights

if TYPE_CHECKING:  # a server alone has neither an audio library nor onnxruntime
    from dsr.data.audio import Audio
    from dsr.recognizer.client.onnx_client import OnnxClient

MODEL_VERSION = 1
CHECKPOINT_VERSION = 1
HALVES = ("client", "server")
_GRAPH_FILE = "client.onnx"

ModelName = str | os.PathLike[str]
"""A model folder, one of its halves, or the run's folder around it; or else the name of a built-in model."""
Half = Literal["client", "server"]


@dataclass(eq=False)
class Recognizer:
    """Both halves in one process."""

    client: OnnxClient
    server: Server

    def __post_init__(self) -> None:
        self.server.contract.require(self.client.contract, "the client")

    def transcribe(self, audio: Audio, sample_rate: int | None = None) -> Transcript:
        """Recognise a recording, through the real bits.

        Args:
            audio: A file, or samples as floats in [-1, 1] or int16.
            sample_rate: That of the samples, in Hz; by default the model's.

        Returns:
            The words, as a `str` that also has their times and confidences.
        """
        return self.server.decode(self.client.encode(audio, sample_rate))


def load(
    model: ModelName, engine: str = "auto", device: str = "auto", bit_rate: float | None = None, **options: object
) -> Recognizer:
    """Open both halves of a model.

    Args:
        model: A built-in model's name, a model's folder, or a run's folder.
        engine: The HMM search: `builtin`, `k2` or `auto`.
        device: Where the server runs: `cpu`, `cuda` or `auto`.
        bit_rate: The mean bit/s to send at most, for a model that has several rates; by default 600.
        **options: Those of the server's `with_decoding`, such as `grammar` or `language`.

    Returns:
        The client, which runs on the CPU, and the server.
    """
    client = load_client(model, bit_rate)
    server = load_server(model, engine, device, **options)
    server.contract.require(client.contract, f"{model}: the client")
    return Recognizer(client, server)


def load_client(model: ModelName, bit_rate: float | None = None) -> OnnxClient:
    """Open a model's client, which needs no torch.

    Args:
        model: A built-in model's name, a model's folder, or a run's folder.
        bit_rate: The mean bit/s to send at most, for a model that has several rates; by default 600.

    Returns:
        A client that turns audio into streams.
    """
    return _client(*read_client(model)).with_bit_rate(bit_rate)


def read_client(model: ModelName) -> tuple[ClientSpec, bytes]:
    """A client's description and its ONNX graph, without the libraries that run it."""
    folder = _require_half(model, "client")
    stored = storage.load_folder(folder, "client", MODEL_VERSION)
    graph = storage.existing_file(folder / _GRAPH_FILE).read_bytes()
    if stored["onnx_sha256"] != sha256(graph).hexdigest():
        raise DsrError(f"{folder / _GRAPH_FILE}: damaged or edited (its checksum differs); copy the client again")
    return ClientSpec.from_tree(stored), graph


def load_server(model: ModelName, engine: str = "auto", device: str = "auto", **options: object) -> Server:
    """Open a model's server.

    Args:
        model: A built-in model's name, a model's folder, or a run's folder.
        engine: The HMM search: `builtin`, `k2` or `auto`.
        device: Where the server runs: `cpu`, `cuda` or `auto`.
        **options: Those of the server's `with_decoding`, such as `grammar` or `language`.

    Returns:
        A server that turns streams into words. Under a built-in model's bare name, it reads every version's streams.
    """
    stored = storage.load_folder(_require_half(model, "server"), "server", MODEL_VERSION)
    server = server_from_tree(stored, engine, device)
    if isinstance(server, BaseServer):
        server.older = tuple(load_server(folder, engine, device) for folder in older_versions(model))
    return server.with_decoding(**options)


def save(folder: Path, client: OnnxClient | None, server: Server, compact: bool = False) -> None:
    """Write a model folder. One that is there already is replaced whole; any other content is refused.

    A `compact` one is compressed, and has its client's stages in 8 bits.
    """
    if folder.exists() and (folder.is_file() or any(entry.name not in HALVES for entry in folder.iterdir())):
        raise DsrError(f"{folder}: holds something other than a model, which would be lost; choose another folder")
    with storage.atomically(folder) as draft:
        storage.save_folder(draft / "server", server_to_tree(server), "server", MODEL_VERSION, compact)
        if client:
            spec = client.spec
            if compact and spec.stages:
                spec = replace(spec, stages=tuple(map(quantise_weights, spec.stages)))
            stored = spec.to_tree() | {"onnx_sha256": sha256(client.graph).hexdigest()}
            storage.save_folder(draft / "client", stored, "client", MODEL_VERSION, compact)
            storage.write_file(draft / "client" / _GRAPH_FILE, client.graph)


def save_checkpoint(path: Path, recognizer: Recognizer, config: Mapping[str, object]) -> None:
    """Write both halves into one file, with the config that trained them."""
    spec = recognizer.client.spec
    stored = {
        "client": replace(spec, stages=None).to_tree(),
        "stages": [storage.to_tree(stage) for stage in spec.stages or ()],
        "onnx": np.frombuffer(recognizer.client.graph, np.uint8),
        "server": server_to_tree(recognizer.server),
        "config": config,
    }
    storage.save_file(path, stored, "checkpoint", CHECKPOINT_VERSION)


def read_checkpoint(path: Path) -> storage.Tree:
    """Read what `save_checkpoint` wrote."""
    if path.suffix == ".resume" or (path.name == "final.ckpt" and not path.exists()):
        raise DsrError(
            f"{path}: no finished run's checkpoint; if its run was stopped, resume first, with the same command"
        )
    return storage.load_file(path, "checkpoint", CHECKPOINT_VERSION)


def load_checkpoint(path: Path) -> Recognizer:
    stored = read_checkpoint(path)
    spec = ClientSpec.from_tree(stored["client"])
    stages = tuple(storage.from_tree(storage.StageSpec, stage) for stage in stored["stages"])
    if tuple(stage.kind for stage in stages) == spec.stage_kinds[1:-1]:  # a run that kept its client may lack them
        spec = replace(spec, stages=stages)
    client = _client(spec, stored["onnx"].tobytes())
    return Recognizer(client, server_from_tree(stored["server"], "builtin", "cpu"))


def find_half(model: ModelName, half: Half) -> Path | None:
    """The folder that holds `half` of a model, if there is one."""
    path = model_path(model)
    for folder in (path / half, path, path / "model" / half):
        if (folder / f"{half}.json").is_file():
            return folder
    return None


def _require_half(model: ModelName, half: Half) -> Path:
    folder = find_half(model, half)
    if folder:
        return folder
    path = model_path(model)
    remedy = "give a model folder from `python -m dsr.train` or `python -m dsr.export`"
    if path.is_dir():
        raise DsrError(f"{model}: no {half}/{half}.json in it; {remedy}")
    if path.exists():
        raise DsrError(f"{model}: not a folder; {remedy}")
    if built_in_models():
        remedy += f", or a built-in name: {', '.join(sorted(built_in_models()))}"
    raise DsrError(f"{model}: no such folder; {remedy}")


def _client(spec: ClientSpec, graph: bytes) -> OnnxClient:
    from dsr.recognizer.client.onnx_client import OnnxClient  # here, since a server alone has no onnxruntime

    return OnnxClient(spec, graph)
