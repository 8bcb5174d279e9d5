"""Both halves together, and their model folders and checkpoints. docs/formats.md describes the files."""

import os
from dataclasses import dataclass
from pathlib import Path

import torch

from dsr import storage
from dsr.data.audio import Audio
from dsr.errors import DsrError
from dsr.recognizer.client import Client
from dsr.recognizer.server import Server
from dsr.scoring.transcript import Transcript
from dsr.search.engine import choose_engine

MODEL_VERSION = 1
CHECKPOINT_VERSION = 1
HALVES = ("client", "server")


@dataclass(eq=False)
class Recognizer:
    client: Client
    server: Server

    def __post_init__(self) -> None:
        self.server.contract.require(self.client.contract, "the client")

    def transcribe(self, audio: Audio, sample_rate: int | None = None) -> Transcript:
        """A file, or samples at `sample_rate` (by default the model's). The words always come through real bits."""
        return self.server.decode(self.client.encode(audio, sample_rate))

    def save_checkpoint(self, path: Path, config: storage.Tree) -> None:
        tree = {"client": self.client.to_tree(), "server": self.server.to_tree(), "config": config}
        storage.save_file(path, tree, "checkpoint", CHECKPOINT_VERSION)

    @classmethod
    def from_checkpoint(cls, path: Path) -> "Recognizer":
        tree = storage.load_file(path, "checkpoint", CHECKPOINT_VERSION)
        server = Server.from_tree(tree["server"], choose_engine("builtin"))
        return cls(Client.from_tree(tree["client"]), server)


def save(folder: Path, client: Client | None, server: Server) -> None:
    """Write a model folder. One that is there already is replaced whole; any other content is refused."""
    if folder.exists() and (folder.is_file() or any(entry.name not in HALVES for entry in folder.iterdir())):
        raise DsrError(f"{folder}: holds something other than a model, which would be lost; choose another folder")
    with storage.atomically(folder) as draft:
        for name, half in zip(HALVES, (client, server), strict=True):
            if half is not None:
                storage.save_folder(draft / name, half.to_tree(), name, MODEL_VERSION)


def load(model: str | os.PathLike[str], engine: str = "auto", device: str = "cpu") -> Recognizer:
    """Open a model folder. `engine` and `device` are the server's; the client runs on the CPU."""
    client, server = load_client(model), load_server(model, engine, device)
    server.contract.require(client.contract, f"{model}: the client")
    return Recognizer(client, server)


def load_client(model: str | os.PathLike[str]) -> Client:
    """From a model folder, or from its `client` folder alone."""
    return Client.from_tree(read_half(Path(model), "client"))


def load_server(model: str | os.PathLike[str], engine: str = "auto", device: str = "cpu") -> Server:
    """From a model folder, or from its `server` folder alone."""
    return Server.from_tree(read_half(Path(model), "server"), choose_engine(engine)).to(checked_device(device))


def find_half(model: Path, half: str) -> Path | None:
    """A run's folder is accepted too, since the model is inside it."""
    places = (model / half, model, model / "model" / half)
    return next((folder for folder in places if (folder / f"{half}.json").is_file()), None)


def read_half(model: Path, half: str) -> storage.Tree:
    if folder := find_half(model, half):
        return storage.load_folder(folder, half, MODEL_VERSION)
    cause = f"no {half}/{half}.json in it" if model.is_dir() else "not a folder" if model.exists() else "no such folder"
    raise DsrError(f"{model}: {cause}; give a model folder from `python -m dsr.train` or `python -m dsr.export`")


def checked_device(name: str) -> torch.device:
    try:
        return torch.zeros(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise DsrError(f"device={name}: not usable ({str(error).splitlines()[0][:80]}); try device=cpu") from None
