"""What `dsr info` says about a model folder or a checkpoint."""

from pathlib import Path

from dsr.errors import DsrError
from dsr.recognizer.client import Client
from dsr.recognizer.model import Recognizer, find_half, load_client, load_server
from dsr.recognizer.server import Server
from dsr.storage import Tree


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
        "client_stages": " > ".join(stage.kind for stage in (client.frontend, *client.stages, client.codec)),
        "client_weights": sum(weights.numel() for stage in client.stages for weights in stage.parameters()),
        "lookahead_ms": client.lookahead_ms,
    }


def _server_facts(server: Server) -> Tree:
    return vars(server.contract) | {
        "acoustic_model": server.acoustic.kind,
        "hmm_states": server.topology.states,
        "words": len(server.vocabulary),
        "graph_nodes": server.graph.nodes,
        "graph_arcs": len(server.graph.target),
        **server.decoding.model_dump(),
    }
