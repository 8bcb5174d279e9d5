"""`dsr info`: facts about a stream, a model or a checkpoint."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli.arguments import AddParser
from dsr.console import json_line, printable
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.recognizer.built_in import built_in_model_for
from dsr.recognizer.model import find_half, load_checkpoint, load_client, load_server
from dsr.wire.stream import Stream, is_stream_file

if TYPE_CHECKING:
    from dsr.recognizer.client.onnx_client import OnnxClient


def _info(args: argparse.Namespace) -> None:
    facts = _describe(args.path)
    if args.json:
        print(json_line(facts))
        return
    for name, value in facts.items():
        print(printable(f"{name}: {value}"))


def _describe(path: Path) -> dict[str, object]:
    """Facts by name, in JSON values."""
    if path.is_file() and is_stream_file(path):
        return _stream_facts(Stream.load(path))
    if path.suffix == ".ckpt":
        recognizer = load_checkpoint(path)
        return _client_facts(recognizer.client) | _server_facts(recognizer.server)
    facts: dict[str, object] = {}
    if find_half(path, "client"):
        facts |= _client_facts(load_client(path))
    if find_half(path, "server"):
        facts |= _server_facts(load_server(path, "builtin"))
    if not facts:
        cause = "not a .dsr stream, a model folder or a .ckpt file" if path.exists() else "no such file or folder"
        raise DsrError(f"{path}: {cause}; check the path")
    return facts


def _stream_facts(stream: Stream) -> dict[str, object]:
    facts = stream.describe()
    model = built_in_model_for(stream.contract)
    if model:
        facts["model"] = model
    return facts


def _client_facts(client: OnnxClient) -> dict[str, object]:
    facts: dict[str, object] = {
        **asdict(client.contract),
        "sample_rate": client.sample_rate,
        "client_stages": " > ".join(client.spec.stage_kinds),
        "client_weights": client.spec.weight_count,
        "onnx_bytes": len(client.graph),
        "int8": client.spec.is_int8,
        "lookahead_ms": client.lookahead_ms,
    }
    if client.bit_rates:
        facts["bit_rates"] = [round(rate) for rate in client.bit_rates]
    return facts


def _server_facts(server: Server) -> dict[str, object]:
    description = server.describe()
    return {**asdict(server.contract), "server": server.kind, **description.facts, **description.decoding}


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("info", help="describe a .dsr file, a model or a checkpoint")
    parser.add_argument("path", type=Path, help="or a built-in model's name")
    parser.add_argument("--json", action="store_true")
    parser.set_defaults(run=_info)
