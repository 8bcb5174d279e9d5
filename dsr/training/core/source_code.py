"""Fingerprints of source code: of a module, and of all that it imports."""

import ast
import sys
import sysconfig
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from importlib import metadata
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import NamedTuple

_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


class _Import(NamedTuple):
    """`import module`, or `from module import name as alias`."""

    module: str
    name: str | None = None
    alias: str | None = None


@dataclass(frozen=True)
class _Source:
    module: str
    path: Path
    content: bytes
    spec: object
    """Python makes a new one when it reloads the module."""

    @property
    def is_package(self) -> bool:
        return self.path.stem == "__init__"

    @cached_property
    def digest(self) -> str:
        return sha256(self.content).hexdigest()

    @cached_property
    def imports(self) -> list[_Import]:
        """Those inside functions too."""
        if self.path.suffix != ".py":
            return []
        package = self.module if self.is_package else self.module.rpartition(".")[0]
        found = []
        for node in _statements(ast.parse(self.content)):
            if isinstance(node, ast.Import):
                found += [_Import(alias.name) for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and (package or not node.level):
                module = resolve_name("." * node.level + (node.module or ""), package)
                found += [_Import(module, alias.name, alias.asname or alias.name) for alias in node.names]
        return found


_sources: dict[str, _Source] = {}


def read_loaded_sources() -> None:
    """Read the code that is running now. An edit during a long training must not be taken for the code that ran."""
    loaded = list(sys.modules)
    packages = {name.partition(".")[0] for name in loaded}
    own_packages = {"dsr", "__main__", *filter(_is_local, packages)}
    for name in loaded:
        if name.partition(".")[0] in own_packages:
            _source(name)


def code_fingerprints(modules: Iterable[str]) -> dict[str, str]:
    """A hash of each of the modules and of all that they import, directly or not. A library counts by its version."""
    waiting = list(modules)
    own_packages = {"dsr", *(name.partition(".")[0] for name in waiting)} - {"torch", "lightning"}
    fingerprints: dict[str, str] = {}
    for name in waiting:
        if name == "__main__" and not _source(name):  # typed into a notebook or a prompt
            fingerprints[name] = _unknown_code()
    while waiting:
        name = waiting.pop()
        package = name.partition(".")[0]
        if name in fingerprints or package in sys.stdlib_module_names:
            continue
        if package not in own_packages and not _is_local(package):
            fingerprints[package] = _library_version(package)
        elif source := _source(name):
            fingerprints[name] = source.digest
            for statement in source.imports:
                followed = statement.module.partition(".")[0]
                is_source = followed in own_packages or _is_local(followed)
                waiting.append(_defining_module(statement) if is_source else followed)
    return fingerprints


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


def _defining_module(statement: _Import) -> str:
    """A name that a package only passes on leads to its own file, and not to the package's other methods."""
    source = _source(statement.module)
    if statement.name is None or (source and not source.is_package):
        return statement.module
    for passed_on in source.imports if source else ():
        if passed_on.alias == statement.name and passed_on.module != statement.module:
            return _defining_module(passed_on)
    submodule = f"{statement.module}.{statement.name}"
    return submodule if _source(submodule) else statement.module


def _source(name: str) -> _Source | None:
    spec = getattr(sys.modules.get(name), "__spec__", None)
    known = _sources.get(name)
    if known and (known.spec is spec or known.spec is None):
        return known
    path = _path(name)
    if not path:
        return None
    _sources[name] = _Source(name, path, path.read_bytes(), spec)
    return _sources[name]


def _path(name: str) -> Path | None:
    """A module's file. It is found without importing anything."""
    if name in sys.modules:
        candidates = [Path(vars(sys.modules[name]).get("__file__") or "")]
    else:
        package, *parts = name.split(".")
        candidates = []
        for location in _locations(package):
            stem = location.joinpath(*parts)
            candidates += [stem, stem / "__init__.py", stem.with_suffix(".py")]
    return next((path for path in candidates if path.is_file()), None)


def _locations(package: str) -> list[Path]:
    """The folders of a top-level package, or the file of a top-level module."""
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec and spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin)] if spec and spec.origin and spec.has_location else []


def _is_local(package: str) -> bool:
    """Whether it is somebody's working copy, which changes without a new version."""
    if package in sys.stdlib_module_names:
        return False
    standard_library = _standard_library()
    return any(
        not _PACKAGE_FOLDERS.intersection(path.parts) and not path.is_relative_to(standard_library)
        for path in _locations(package)
    )


@cache
def _standard_library() -> Path:
    return Path(sysconfig.get_path("stdlib"))


@cache
def _library_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # an optional one, or one that is distributed under another name
        return ""


def _unknown_code() -> str:
    """Code that has no file is never taken to be the same."""
    return uuid.uuid4().hex
