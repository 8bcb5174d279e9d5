"""Files written whole or not at all, and trees of values stored as JSON and safetensors, never as pickle."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from dsr.errors import DsrError

Tree = dict[str, Any]
"""Nested dicts and lists of JSON values and numpy arrays."""


def existing_file(name: str | os.PathLike[str]) -> Path:
    path = Path(name)
    if not path.exists() or path.is_dir():
        raise DsrError(f"{path}: {'a folder, not a file' if path.is_dir() else 'no such file'}; check the path")
    return path


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a name beside `path` to write a file or folder to. It becomes `path` only if the block succeeds."""
    path = path.resolve()
    if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe or device must not be replaced
        yield path
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    replaced = draft.with_suffix(".replaced")
    try:
        yield draft
        if draft.is_dir() and path.is_dir():
            path.rename(replaced)
        draft.replace(path)
        shutil.rmtree(replaced, ignore_errors=True)
    except OSError as error:
        if error.filename is None or str(error.filename).startswith(str(draft)):
            error.filename = str(path)
        raise
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        draft.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    with atomically(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def fingerprint(tree: Any) -> str:
    """A hash of a tree's content, the same on every machine."""
    return _digest(*_split(tree))


def save_file(path: Path, tree: Tree, kind: str, version: int) -> None:
    """One safetensors file, with the JSON in its metadata."""
    document, arrays = _document(tree, kind, version)
    write_file(path, safetensors.numpy.save(arrays, metadata={"dsr": json.dumps(document)}))


def load_file(path: Path, kind: str, version: int) -> Tree:
    arrays, metadata = _read_arrays(path, kind)
    return _tree(path, metadata.get("dsr", "{}").encode(), arrays, kind, version)


def save_folder(folder: Path, tree: Tree, kind: str, version: int) -> None:
    """`KIND.json`, for people to read, beside `KIND.safetensors`."""
    document, arrays = _document(tree, kind, version)
    write_file(folder / f"{kind}.safetensors", safetensors.numpy.save(arrays))
    write_file(folder / f"{kind}.json", json.dumps(document, indent=1, ensure_ascii=False) + "\n")


def load_folder(folder: Path, kind: str, version: int) -> Tree:
    arrays, _ = _read_arrays(folder / f"{kind}.safetensors", kind)
    return _tree(folder / f"{kind}.json", (folder / f"{kind}.json").read_bytes(), arrays, kind, version)


def _document(tree: Tree, kind: str, version: int) -> tuple[Tree, dict[str, np.ndarray]]:
    content, arrays = _split(tree)
    return {"format": f"dsr-{kind}", "version": version, "sha256": _digest(content, arrays), "content": content}, arrays


def _read_arrays(path: Path, kind: str) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    try:
        with safe_open(str(existing_file(path)), "np") as file:
            return {name: file.get_tensor(name) for name in file.keys()}, file.metadata() or {}  # noqa: SIM118
    except (SafetensorError, TypeError) as error:
        raise DsrError(f"{path}: damaged, or not a dsr {kind} ({error}); copy or make it again") from None


def _tree(path: Path, text: bytes, arrays: dict[str, np.ndarray], kind: str, version: int) -> Tree:
    try:
        document = json.loads(text)
    except ValueError as error:
        raise DsrError(f"{path}: damaged JSON ({error}); copy or make the {kind} again") from None
    if not isinstance(document, dict) or document.get("format") != f"dsr-{kind}":
        raise DsrError(f"{path}: not a dsr {kind}; give the path of a {kind} that dsr wrote")
    if document.get("version") not in range(1, version + 1):
        raise DsrError(
            f"{path}: {kind} format version {document.get('version')}, but this dsr reads up to {version}; upgrade dsr"
        )
    if document.get("sha256") != _digest(document.get("content"), arrays):
        raise DsrError(f"{path}: damaged or edited (its checksum differs); copy or make the {kind} again")
    return _join(document["content"], arrays)


def _digest(content: Any, arrays: dict[str, np.ndarray]) -> str:
    digest = sha256(json.dumps(content, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _split(tree: Any) -> tuple[Any, dict[str, np.ndarray]]:
    """JSON content, in which each array is replaced by its name, and the arrays."""
    arrays: dict[str, np.ndarray] = {}

    def visit(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name] = np.asarray(value, order="C")
            return {"$array": name}
        if isinstance(value, list | tuple):
            return [visit(item, f"{name}/{index}") for index, item in enumerate(value)]
        if not isinstance(value, dict):
            return value
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: visit(item, f"{name}/{key}") for key, item in value.items()}
        return {"$items": visit(list(value.items()), name)}  # JSON would turn integer keys into text

    return visit(tree, ""), arrays


def _join(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_join(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return arrays[value["$array"]]
    if "$items" in value:
        return dict(_join(value["$items"], arrays))
    return {key: _join(item, arrays) for key, item in value.items()}
