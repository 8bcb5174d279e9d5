"""Rewrites a command line into what Hydra understands: aliases of keys, a corpus given by its path, and odd values."""

import argparse
import os
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from dsr.options import Node

Aliases = Mapping[str, str]
"""From another name of a key or a section, to the one in configs/. A section comes before the keys in it."""

_CORPUS_PATH_KEYS = {"train": "corpus.path", "evaluate": "corpus.test", "export": "corpus.path"}
_PREFIXES = "+~"  # Hydra's, to add or delete a key


def rewritten(arguments: Sequence[str], command: str, aliases: Aliases) -> list[str]:
    result = []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if not equals or key.startswith("-"):
            result.append(argument)
        elif key == "corpus" and command in _CORPUS_PATH_KEYS and _names_paths(value, arguments):
            if _exists(value):  # a comma, a bracket or a number is then part of the name
                value = _as_string(_unquoted(value))
            result += ["corpus=auto", _override(_CORPUS_PATH_KEYS[command], value)]
        else:
            result.append(_override(_listed_name(key, aliases), value))
    return result


def resolve_aliases(options: Node, aliases: Aliases, overrides: Sequence[str]) -> None:
    """Move what a user's YAML file gave under an alias to its key. The command line's `overrides` still win."""
    overridden = {override.partition("=")[0].lstrip(_PREFIXES) for override in overrides}
    given: dict[str, object] = {}
    for alias in aliases:
        *sections, name = alias.split(".")
        parent = _section(options, sections)
        if name in parent:
            given |= _flattened(alias, parent.pop(name))
    for alias, value in given.items():
        key = _listed_name(alias, aliases)
        *sections, name = key.split(".")
        if key not in overridden:
            _section(options, sections)[name] = value


def _section(options: Node, names: Sequence[str]) -> Node:
    """An empty one if there is none."""
    for name in names:
        inner = options.get(name)
        options = inner if isinstance(inner, dict) else {}
    return options


def _flattened(key: str, value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        return {key: value}
    return {f"{key}.{name}": item for name, item in value.items()}


def _listed_name(key: str, aliases: Aliases) -> str:
    name = key.lstrip(_PREFIXES)
    prefix = key.removesuffix(name)
    for alias, listed in aliases.items():
        if name == alias or name.startswith(f"{alias}."):
            name = listed + name.removeprefix(alias)
    return prefix + name


def _names_paths(value: str, arguments: Sequence[str]) -> bool:
    """Whether `corpus=VALUE` names a path, or a sweep of paths. A choice of the group comes first."""
    names = [value] if _exists(value) else value.split(",")
    choices = _corpus_choices(arguments)
    return all(name not in choices and (_exists(name) or "/" in name or os.sep in name) for name in names)


def _corpus_choices(arguments: Sequence[str]) -> set[str]:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", "--config-path", "-cp", action="append", nargs="?", default=[])
    parser.add_argument("-c", nargs="?")  # Hydra's --cfg, which would be taken for the start of -cd
    known, _ = parser.parse_known_args(arguments)
    choices = {entry.name.removesuffix(".yaml") for entry in (files("dsr.configs") / "corpus").iterdir()}
    for folder in filter(None, known.config_dir):
        group = Path(folder) / "corpus"
        choices |= {path.relative_to(group).with_suffix("").as_posix() for path in group.rglob("*.yaml")}
    return choices


def _exists(value: str) -> bool:
    return bool(value) and os.path.exists(os.path.expanduser(_unquoted(value)))  # noqa: PTH110, PTH111 (never raise)


def _unquoted(value: str) -> str:
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if is_quoted else value


def _override(key: str, value: str) -> str:
    """Hydra's grammar has no accents, `~` or `=` in bare values, but paths do."""
    override = f"{key}={value}"
    if value.startswith(("[", "{", "'", '"')):
        return override
    try:
        OverridesParser.create().parse_override(override)
    except HydraException:
        return f"{key}={_as_string(value)}"
    return override


def _as_string(value: str) -> str:
    if value.startswith("~/"):
        value = str(Path(value).expanduser())
    return QuotedString(value, Quote.single).with_quotes()
