"""The `recipe` group: which function trains the recogniser."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import isclass, isfunction
from typing import get_type_hints

from dsr.errors import DsrError
from dsr.options import Node, checked, target_of
from dsr.training.core.outcome import Trained
from dsr.training.core.run import Run
from dsr.training.core.settings import RunConfig


@dataclass(frozen=True)
class Recipe:
    """A function `train(config, run)`, and the options, checked by the annotation of its `config`."""

    train: Callable[[RunConfig, Run], Trained]
    config: RunConfig

    @classmethod
    def from_options(cls, options: Node) -> "Recipe":
        node = options.get("recipe") or {}
        train = target_of("recipe", node)
        config_type = get_type_hints(train).get("config") if isfunction(train) else None
        if not (isclass(config_type) and issubclass(config_type, RunConfig)):
            raise DsrError(
                f"recipe._target_={node['_target_']}: not a recipe; name a function of (config, run), "
                "whose config is annotated with a subclass of RunConfig"
            )
        with checked():
            return cls(train, config_type.model_validate(options))
