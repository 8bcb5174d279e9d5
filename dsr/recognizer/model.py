"""Both halves together, and their model folders and checkpoints. docs/formats.md describes the files."""

from __future__ import annotations

import os
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsr import storage
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.recognizer.built_in import model_path
from dsr.recognizer.kinds import DEFAULT_KIND, server_class

if TYPE_CHECKING:  # each half is imported when it is loaded, so that it needs none of the other's packages
    from dsr.data.audio import Audio
    from dsr.recognizer.client.onnx_client import Client
    from dsr.scoring.transcript import Transcript

MODEL_VERSION = 1
CHECKPOINT_VERSION = 1
HALVES = ("client", "server")
_GRAPH_FILE = "client.onnx"


@dataclass(eq=False)
class Recognizer:
    client: Client
    server: Server

    def __post_init__(self) -> None:
        self.server.contract.require(self.client.contract, "the client")

    def transcribe(self, audio: Audio, sample_rate: int | None = None) -> Transcript:
        """A file, or samples at `sample_rate` (by default the model's). The words always come through real bits."""
        return self.server.decode(self.client.encode(audio, sample_rate))

    def save_checkpoint(self, path: Path, stages: list[storage.Tree], config: storage.Tree) -> None:
        """`stages` are the client's as torch modules, which its ONNX graph was made from."""
        halves = {"client": self.client.tree, "server": _server_tree(self.server)}
        tree = halves | {"onnx": np.frombuffer(self.client.graph, np.uint8), "stages": stages, "config": config}
        storage.save_file(path, tree, "checkpoint", CHECKPOINT_VERSION)

    @classmethod
    def from_checkpoint(cls, path: Path) -> Recognizer:
        from dsr.recognizer.client.onnx_client import Client

        tree = storage.load_file(path, "checkpoint", CHECKPOINT_VERSION)
        return cls(Client(tree["client"], tree["onnx"].tobytes()), _server(tree["server"], "builtin", "cpu"))


def save(folder: Path, client: Client | None, server: Server) -> None:
    """Write a model folder. One that is there already is replaced whole; any other content is refused."""
    if folder.exists() and (folder.is_file() or any(entry.name not in HALVES for entry in folder.iterdir())):
        raise DsrError(f"{folder}: holds something other than a model, which would be lost; choose another folder")
    with storage.atomically(folder) as draft:
        storage.save_folder(draft / "server", _server_tree(server), "server", MODEL_VERSION)
        if client:
            tree = client.tree | {"onnx_sha256": sha256(client.graph).hexdigest()}
            storage.save_folder(draft / "client", tree, "client", MODEL_VERSION)
            storage.write_file(draft / "client" / _GRAPH_FILE, client.graph)


def load(
    model: str | os.PathLike[str],
    engine: str = "auto",
    device: str = "cpu",
    bit_rate: float | None = None,
    **options: object,
) -> Recognizer:
    """Open a model folder. `engine` and `device` are the server's; the client runs on the CPU."""
    client, server = load_client(model, bit_rate), load_server(model, engine, device, **options)
    server.contract.require(client.contract, f"{model}: the client")
    return Recognizer(client, server)


def load_client(model: str | os.PathLike[str], bit_rate: float | None = None) -> Client:
    """From a model folder, or from its `client` folder alone."""
    from dsr.recognizer.client.onnx_client import Client

    folder = _require_half(model_path(model), "client")
    tree = storage.load_folder(folder, "client", MODEL_VERSION)
    graph = storage.existing_file(folder / _GRAPH_FILE).read_bytes()
    if tree.pop("onnx_sha256") != sha256(graph).hexdigest():
        raise DsrError(f"{folder / _GRAPH_FILE}: damaged or edited (its checksum differs); copy the client again")
    return Client(tree, graph).with_bit_rate(bit_rate)


def load_server(model: str | os.PathLike[str], engine: str = "auto", device: str = "cpu", **options: object) -> Server:
    """From a model folder, or from its `server` folder alone."""
    return _server(
        storage.load_folder(_require_half(model_path(model), "server"), "server", MODEL_VERSION), engine, device
    ).with_decoding(**options)


def _server(tree: storage.Tree, engine: str, device: str) -> Server:
    return server_class(tree.get("kind", DEFAULT_KIND)).from_tree(tree, engine, device)


def _server_tree(server: Server) -> storage.Tree:
    return {"kind": server.kind} | server.to_tree()


def find_half(model: Path, half: str) -> Path | None:
    """A run's folder is accepted too, since the model is inside it."""
    places = (model / half, model, model / "model" / half)
    return next((folder for folder in places if (folder / f"{half}.json").is_file()), None)


def _require_half(model: Path, half: str) -> Path:
    if folder := find_half(model, half):
        return folder
    cause = f"no {half}/{half}.json in it" if model.is_dir() else "not a folder" if model.exists() else "no such folder"
    raise DsrError(f"{model}: {cause}; give a model folder from `python -m dsr.train` or `python -m dsr.export`")
