"""The kinds of server, by the name that server.json stores. A file names a kind, never a Python path."""

from importlib import import_module

from dsr import storage
from dsr.errors import DsrError
from dsr.plugins import PLUGIN_REMEDY, load_plugins
from dsr.recognizer.base import Server

_DEFAULT_KIND = "hmm"  # of the models that name none

# Imported at first use, so that one kind needs none of another's packages.
_BUILT_IN = {
    "hmm": ("dsr.recognizer.hmm.server", "HmmServer"),
    "whisper": ("dsr.recognizer.whisper.server", "WhisperServer"),
}
_registered: dict[str, type[Server]] = {}


def register_server(server: type[Server]) -> None:
    """Let models of another kind of server be loaded.

    Args:
        server: The server's class. Its `kind` is what model files call it.
    """
    if server.kind in _BUILT_IN:
        raise DsrError(f"{server.__name__}: the kind {server.kind!r} is built in; give it another")
    _registered[server.kind] = server


def server_to_tree(server: Server) -> dict[str, object]:
    return {"kind": server.kind, **server.to_tree()}


def server_from_tree(tree: storage.Tree, engine: str, device: str) -> Server:
    return _server_class(tree.get("kind", _DEFAULT_KIND)).from_tree(tree, engine, device)


def _server_class(kind: str) -> type[Server]:
    if kind not in _registered and kind not in _BUILT_IN:
        load_plugins()
    if kind in _registered:
        return _registered[kind]
    if kind not in _BUILT_IN:
        raise DsrError(f"the model's server is of the unknown kind {kind!r}; {PLUGIN_REMEDY}")
    module, name = _BUILT_IN[kind]
    return getattr(import_module(module), name)
