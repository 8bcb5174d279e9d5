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
    packages = {_package(name) for name in loaded}
    own_packages = {"dsr", "__main__", *filter(_is_local, packages)}
    for name in loaded:
        if _package(name) in own_packages:
            _source(name)


def code_fingerprints(modules: Iterable[str]) -> dict[str, str]:
    """A hash of each of the modules and of all that they import, directly or not. A library counts as a whole."""
    waiting = list(modules)
    packages = {_package(name) for name in waiting} - sys.stdlib_module_names
    without_record = {package for package in packages if not _library_fingerprint(package)}
    fingerprints: dict[str, str] = {}
    if "__main__" in waiting and not _source("__main__"):  # typed into a notebook: never taken to be the same
        fingerprints["__main__"] = uuid.uuid4().hex

    @cache
    def is_followed(package: str) -> bool:
        return package == "dsr" or package in without_record or _is_local(package)

    while waiting:
        name = waiting.pop()
        package = _package(name)
        if name in fingerprints or package in sys.stdlib_module_names:
            continue
        if not is_followed(package):
            fingerprints[package] = _library_fingerprint(package)
            continue
        source = _source(name)
        if source:
            fingerprints[name] = source.digest
            for statement in source.imports:
                imported = _package(statement.module)
                waiting.append(_defining_module(statement) if is_followed(imported) else imported)
    return fingerprints


def _package(module: str) -> str:
    return module.partition(".")[0]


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
def _library_fingerprint(package: str) -> str:
    """Of the hashes that its installer recorded. It is empty if no distribution has the package's name."""
    try:
        distribution = metadata.distribution(package)
    except (metadata.PackageNotFoundError, ValueError):
        return ""
    record = (distribution.read_text("RECORD") or "").splitlines()
    files = [line for line in record if line.startswith((f"{package}/", f"{package}.py")) and ",sha256=" in line]
    return sha256("\n".join([distribution.version, *sorted(files)]).encode()).hexdigest()
