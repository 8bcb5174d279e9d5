"""The base class of all stored modules, and the registry of their kinds."""

import inspect
from abc import ABC
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import ClassVar, Literal, TypeVar

import torch
from pydantic import validate_call
from torch import nn

from dsr import storage
from dsr.errors import DsrError
from dsr.plugins import PLUGIN_REMEDY, load_plugins
from dsr.storage import StageConfig, StageSpec

Signal = Literal["features", "posteriors", "labels", "latents"]
"""What a client's frames are, and so what a codec carries and an acoustic model reads."""

SomeStage = TypeVar("SomeStage", bound="Stage")
StageClass = TypeVar("StageClass", bound=type["Stage"])

# A file names a kind and never a Python path, so that loading it cannot import or run code of its choosing.
_KINDS: dict[str, type["Stage"]] = {}
_BUILT_IN_PACKAGES = ("dsr.frontend", "dsr.estimator", "dsr.channel", "dsr.acoustic")


class Stage(nn.Module, ABC):
    """A module that its `kind`, its constructor's arguments and its weights describe in full.

    The `from_` methods check and return the class that they are called on: `Codec.from_tree` gives a codec.
    """

    kind: ClassVar[str]
    options: dict[str, object]

    def to_config(self) -> StageConfig:
        """All but the weights. A stage that holds others has their configs among its options."""
        return StageConfig(self.kind, self.options)

    def to_spec(self) -> StageSpec:
        weights = {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}
        return StageSpec(self.kind, self.options, weights)

    def to_tree(self) -> storage.Tree:
        return storage.to_tree(self.to_spec())

    @classmethod
    def from_config(cls: type[SomeStage], config: StageConfig) -> SomeStage:
        """A new, untrained stage. Drawing its weights leaves torch's random stream where it was."""
        with torch.random.fork_rng(devices=[]):
            stage = _registered(config.kind)(**config.options)
        if not isinstance(stage, cls):
            raise DsrError(f"the model has a stage of kind {config.kind!r} as its {cls.__name__}; export it again")
        return stage

    @classmethod
    def from_spec(cls: type[SomeStage], spec: StageSpec) -> SomeStage:
        """The trained stage, on the CPU and in evaluation mode."""
        stage = cls.from_config(StageConfig(spec.kind, spec.options))
        stage.load_state_dict({name: torch.tensor(value) for name, value in spec.weights.items()})
        return stage.eval()

    @classmethod
    def from_tree(cls: type[SomeStage], tree: storage.Tree) -> SomeStage:
        return cls.from_spec(storage.from_tree(StageSpec, tree))

    def copy(self: SomeStage, **changed_options: object) -> SomeStage:
        """The stage as saving and loading would give it. Changed options must leave the weights' shapes alone."""
        spec = self.to_spec()
        return self.from_spec(StageSpec(spec.kind, spec.options | changed_options, spec.weights))


def register(kind: str) -> Callable[[StageClass], StageClass]:
    """Give a stage its name in model files.

    Args:
        kind: The name, which must never change once models are stored.

    Returns:
        A class decorator. The constructor then checks its arguments against their annotations, and keeps them in
        `options`.
    """

    def decorate(cls: StageClass) -> StageClass:
        cls.kind = kind
        cls.__init__ = _checking_and_recording(cls.__init__)  # type: ignore[method-assign]
        _KINDS[kind] = cls
        return cls

    return decorate


def _checking_and_recording(constructor: Callable[..., None]) -> Callable[..., None]:
    signature = inspect.signature(constructor)
    names = list(signature.parameters)[1:]  # without self
    checked_constructor = validate_call(constructor)

    @wraps(constructor)
    def construct(self: Stage, *positional: object, **options: object) -> None:
        options.update(zip(names, positional, strict=False))  # by name, so that an error names the option
        checked_constructor(self, **options)
        bound = signature.bind(self, **options)
        bound.apply_defaults()
        self.options = {name: bound.arguments[name] for name in names}

    return construct


def _registered(kind: str) -> type[Stage]:
    """The class of a kind. A built-in package registers its kinds when it is imported, which may not have been yet."""
    for package in _BUILT_IN_PACKAGES:
        if kind not in _KINDS:
            import_module(package)
    if kind not in _KINDS:
        load_plugins()
    if kind not in _KINDS:
        raise DsrError(f"the model has a stage of unknown kind {kind!r}; {PLUGIN_REMEDY}")
    return _KINDS[kind]
