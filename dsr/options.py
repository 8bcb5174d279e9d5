"""Config sections: checked against type annotations, with messages for users, and built from their `_target_`."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, validate_call

from dsr.errors import DsrError

Node = dict[str, Any]
"""A section of the config as Hydra gives it. Most name a class or function in `_target_`, beside its arguments."""


class Settings(BaseModel):
    """A section of the config. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@contextmanager
def checked(section: str = "") -> Iterator[None]:
    """Turn a failed validation into a message that names the option as the user types it."""
    try:
        yield
    except ValidationError as error:
        problem = error.errors()[0]
        option = ".".join(str(part) for part in (section, *problem["loc"]) if part != "")
        if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
            raise DsrError(f"{option}: no such option; remove it (--help lists the options)") from None
        if problem["type"].startswith("missing"):
            raise DsrError(f"{option}: no value given; add {option}=...") from None
        cause = problem["msg"].replace("Input should", "it should").removeprefix("Value error, ")
        raise DsrError(f"{option}={problem['input']}: {cause}") from None


def target_of(section: str, node: Node) -> Any:
    """The class or function that a node names. Hydra's own `get_object` is not used, as the thin server lacks it."""
    path = node.get("_target_")
    module, _, name = str(path).rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise DsrError(f"{section}._target_={path}: cannot be imported ({error}); correct it") from None


def build(section: str, node: Node, **known: object) -> Any:
    """Call a node's target with its options, and with whichever of the `known` values it has a parameter for."""
    target = target_of(section, node)
    parameters = inspect.signature(target).parameters
    arguments = {name: value for name, value in known.items() if name in parameters}
    arguments |= {name: value for name, value in node.items() if name != "_target_"}
    if not inspect.isclass(target):  # a stage's constructor checks its own arguments
        target = validate_call(target)
    with checked(section):
        return target(**arguments)
