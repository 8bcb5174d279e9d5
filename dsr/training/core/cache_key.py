"""The key of a cached step: a hash of its inputs and of the code that computes it."""

import inspect
from functools import partial
from importlib.metadata import version
from pathlib import Path

from pydantic import BaseModel
from torch import nn

from dsr.stage import Stage
from dsr.storage import fingerprint
from dsr.training.core.source_code import code_fingerprints


def cache_key(name: str, inputs: object) -> str:
    """Hash `inputs`: nested lists and dicts of values, arrays, settings, torch modules, classes and functions.

    A module counts with its options, weights and code. Code includes base classes and all that it imports.
    """
    modules: set[str] = set()
    values = _plain(inputs, modules)
    digest = fingerprint([version("dsr"), values, code_fingerprints(modules)])
    return f"{name.replace(' ', '-')}-{digest[:16]}"


def architecture(network: nn.Module) -> list[object]:
    """A module as an input without its weights: the code of all its parts, and their options."""
    parts = list(network.modules())
    return [[type(part) for part in parts], [part.to_config() for part in parts if isinstance(part, Stage)]]


def _description(network: nn.Module) -> list[object]:
    weights = [value.cpu().numpy() for value in network.state_dict().values()]
    return [architecture(network), weights]


def _plain(value: object, modules: set[str]) -> object:
    """`value` as JSON values and arrays. The modules that hold its code are added to `modules`."""
    if isinstance(value, list | tuple):
        return [_plain(item, modules) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item, modules) for key, item in value.items()}
    if isinstance(value, nn.Module):
        return _plain(_description(value), modules)
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, partial):
        return _plain(value.func, modules)
    if inspect.isclass(value):
        modules.update(base.__module__ for base in value.__mro__)
        return value.__qualname__
    if inspect.isfunction(value) or inspect.ismethod(value):
        modules.add(value.__module__)
        return value.__qualname__
    return value
