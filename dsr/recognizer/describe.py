"""What `dsr info` says about a model folder or a checkpoint."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from dsr.errors import DsrError
from dsr.recognizer.model import Recognizer, find_half, load_client, load_server
from dsr.storage import Tree

if TYPE_CHECKING:
    from dsr.recognizer.base import Server
    from dsr.recognizer.client.onnx_client import Client


def describe(path: Path) -> Tree:
    if path.suffix == ".ckpt":
        recognizer = Recognizer.from_checkpoint(path)
        return _client_facts(recognizer.client) | _server_facts(recognizer.server)
    facts = _client_facts(load_client(path)) if find_half(path, "client") else {}
    facts |= _server_facts(load_server(path, "builtin")) if find_half(path, "server") else {}
    if not facts:
        cause = "not a .dsr stream, a model folder or a .ckpt file" if path.exists() else "no such file or folder"
        raise DsrError(f"{path}: {cause}; check the path")
    return facts


def _client_facts(client: Client) -> Tree:
    return vars(client.contract) | {
        "sample_rate": client.sample_rate,
        "client_stages": " > ".join(client.tree["stages"]),
        "client_weights": client.tree["weights"],
        "onnx_bytes": len(client.graph),
        "int8": client.tree["int8"],
        "lookahead_ms": client.lookahead_ms,
    }


def _server_facts(server: Server) -> Tree:
    description = server.describe()
    return {**vars(server.contract), "server": server.kind, **description.facts, **description.decoding}
