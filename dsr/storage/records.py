"""Typed records to and from the plain values that files hold. It needs numpy alone, as the thin client has no more."""

from dataclasses import Field, dataclass, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

Tree = dict[str, Any]
"""Stored content: nested dicts and lists of JSON values and numpy arrays."""

Record = TypeVar("Record")


def to_tree(record: object) -> Tree:
    """A dataclass as stored content, field by field. `field(metadata={"key": NAME})` gives a field its name on disk.

    >>> from dataclasses import dataclass, field
    >>> @dataclass
    ... class Framing:
    ...     window: int
    ...     shifts: tuple[int, ...] = field(default=(), metadata={"key": "hops"})
    >>> to_tree(Framing(200, (80,)))
    {'window': 200, 'hops': [80]}
    >>> from_tree(Framing, {'window': 200, 'hops': [80]})
    Framing(window=200, shifts=(80,))
    """
    return {_key(field): to_plain(getattr(record, field.name)) for field in _stored_fields(type(record))}


def from_tree(record_type: type[Record], tree: Tree) -> Record:
    """The inverse of `to_tree`, guided by the fields' annotations.

    A missing key takes its field's default, so that old files open, and an unknown key is ignored.
    """
    annotations = get_type_hints(record_type)
    values = {}
    for field in _stored_fields(record_type):
        if _key(field) in tree:
            values[field.name] = _from_plain(annotations[field.name], tree[_key(field)])
    return record_type(**values)


def to_plain(value: object) -> object:
    """Any value as stored content. One that has a `to_tree` of its own, as a stage has, decides its own layout."""
    if hasattr(value, "to_tree"):
        return to_plain(value.to_tree())
    if hasattr(value, "model_dump"):  # a pydantic model
        return to_plain(value.model_dump())
    if is_dataclass(value):
        return to_tree(value)
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value


def _from_plain(annotation: Any, value: Any) -> object:
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if value is None:
        return None
    if origin in (Union, UnionType):
        choices = [choice for choice in arguments if choice is not NoneType]
        return _from_plain(choices[0], value) if len(choices) == 1 else value
    if arguments and isinstance(value, dict):
        return {key: _from_plain(arguments[-1], item) for key, item in value.items()}
    if origin is tuple and ... not in arguments:
        return tuple(map(_from_plain, arguments, value))
    if arguments and isinstance(value, list | tuple):
        items = [_from_plain(arguments[0], item) for item in value]
        return tuple(items) if origin is tuple else items
    return _instance(annotation, value) if origin is None else value


def _instance(annotation: Any, value: Any) -> object:
    if hasattr(annotation, "from_tree"):
        return annotation.from_tree(value)
    if hasattr(annotation, "model_validate"):  # a pydantic model
        return annotation.model_validate(value)
    if hasattr(annotation, "_fields"):  # a named tuple
        return annotation(*map(_from_plain, get_type_hints(annotation).values(), value))
    if isinstance(annotation, type) and is_dataclass(annotation):
        return from_tree(annotation, value)
    return Path(value) if annotation is Path else value


def _stored_fields(record_type: type) -> list[Field[object]]:
    return [field for field in fields(record_type) if field.init]


def _key(field: Field[object]) -> str:
    return field.metadata.get("key", field.name)


@dataclass(frozen=True)
class StageConfig:
    """An untrained stage: its registered kind, and its constructor's arguments."""

    kind: str
    options: dict[str, object]


@dataclass(frozen=True)
class StageSpec:
    """A trained stage as files hold it: its config, and its state dict as arrays."""

    kind: str
    options: dict[str, object]
    weights: dict[str, np.ndarray]
