"""Checking of options against type annotations, with messages for users."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import BaseModel, ConfigDict, ValidationError

from dsr.errors import DsrError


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
