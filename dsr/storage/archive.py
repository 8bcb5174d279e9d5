"""Versioned, checksummed files: JSON for the structure, and safetensors for the arrays in it.

What is saved may be a dataclass, or plain dicts and lists. `kind` names the format, such as "client".
"""

import gzip
import json
import zlib
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from dsr.errors import DsrError
from dsr.storage.files import existing_file, write_file
from dsr.storage.records import Tree, to_plain

Arrays = dict[str, np.ndarray]

_MAX_UNPACKED_BYTES = 256 << 20


def fingerprint(value: object) -> str:
    """A hash of anything that can be saved, the same on every machine."""
    content, arrays = _split(value)
    return _checksum(content, arrays)


def save_file(path: Path, value: object, kind: str, version: int) -> None:
    """Write one safetensors file, with the JSON in its metadata."""
    document, arrays = _document(value, kind, version)
    write_file(path, safetensors.numpy.save(arrays, metadata={"dsr": json.dumps(document)}))


def load_file(path: Path, kind: str, version: int) -> Tree:
    """What `save_file` wrote, in any version up to `version`."""
    arrays, metadata = _read_safetensors(path, kind)
    return _checked_content(path, metadata.get("dsr", "{}"), arrays, kind, version)


def save_folder(folder: Path, value: object, kind: str, version: int, compressed: bool = False) -> None:
    """Write `KIND.json`, for people to read, beside `KIND.safetensors` or `KIND.safetensors.gz`."""
    document, arrays = _document(value, kind, version)
    data = safetensors.numpy.save(arrays)
    if compressed:
        write_file(folder / f"{kind}.safetensors.gz", gzip.compress(data, mtime=0))
    else:
        write_file(folder / f"{kind}.safetensors", data)
    write_file(folder / f"{kind}.json", json.dumps(document, indent=1, ensure_ascii=False) + "\n")


def load_folder(folder: Path, kind: str, version: int) -> Tree:
    """What `save_folder` wrote, in any version up to `version`."""
    compressed = folder / f"{kind}.safetensors.gz"
    if compressed.is_file():
        arrays = _read_compressed(compressed, kind)
    else:
        arrays, _ = _read_safetensors(folder / f"{kind}.safetensors", kind)
    path = folder / f"{kind}.json"
    return _checked_content(path, path.read_bytes(), arrays, kind, version)


def _document(value: object, kind: str, version: int) -> tuple[dict[str, object], Arrays]:
    content, arrays = _split(value)
    document = {"format": f"dsr-{kind}", "version": version, "sha256": _checksum(content, arrays), "content": content}
    return document, arrays


def _read_safetensors(path: Path, kind: str) -> tuple[Arrays, dict[str, str]]:
    try:
        with safe_open(str(existing_file(path)), "np") as file:
            names = file.keys()
            return {name: file.get_tensor(name) for name in names}, file.metadata() or {}
    except (SafetensorError, TypeError) as error:
        raise DsrError(f"{path}: damaged, or not a dsr {kind} ({error}); copy or make it again") from None


def _read_compressed(path: Path, kind: str) -> Arrays:
    try:
        with gzip.open(path) as file:
            data = file.read(_MAX_UNPACKED_BYTES + 1)
        if len(data) > _MAX_UNPACKED_BYTES:
            raise DsrError(f"{path}: it unpacks to over {_MAX_UNPACKED_BYTES >> 20} MB; unpack it with gunzip")
        return safetensors.numpy.load(data)
    except (SafetensorError, TypeError, KeyError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise DsrError(f"{path}: damaged, or not a dsr {kind} ({error}); copy or make it again") from None


def _checked_content(path: Path, text: str | bytes, arrays: Arrays, kind: str, version: int) -> Tree:
    try:
        document = json.loads(text)
    except ValueError as error:
        raise DsrError(f"{path}: damaged JSON ({error}); copy or make the {kind} again") from None
    if not isinstance(document, dict) or document.get("format") != f"dsr-{kind}":
        raise DsrError(f"{path}: not a dsr {kind}; give the path of a {kind} that dsr wrote")
    stored_version = document.get("version")
    if stored_version not in range(1, version + 1):
        raise DsrError(
            f"{path}: {kind} format version {stored_version}, but this dsr reads up to {version}; upgrade dsr"
        )
    if document.get("sha256") != _checksum(document.get("content"), arrays):
        raise DsrError(f"{path}: damaged or edited (its checksum differs); copy or make the {kind} again")
    return _join(document["content"], arrays)


def _checksum(content: object, arrays: Arrays) -> str:
    digest = sha256(json.dumps(content, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _split(whole: object) -> tuple[object, Arrays]:
    """JSON content, in which each array is replaced by its name, and the arrays."""
    arrays: Arrays = {}

    def visit(value: object, name: str) -> object:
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

    content = visit(to_plain(whole), "")
    return content, arrays


def _join(value: object, arrays: Arrays) -> Any:
    """The inverse of `_split`."""
    if isinstance(value, list):
        return [_join(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return arrays[value["$array"]]
    if "$items" in value:
        return dict(_join(value["$items"], arrays))
    return {key: _join(item, arrays) for key, item in value.items()}
