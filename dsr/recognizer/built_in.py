"""The models that ship in the package. `NAME-N` is version N of a model, and `NAME` its newest."""

import os
import re
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "models"
_VERSIONED = re.compile(r"(?P<name>.+)-(?P<version>[0-9]+)")


def built_in_models() -> dict[str, Path]:
    """The folder of each name, with and without its version."""
    folders = [folder for folder in FOLDER.glob("*") if folder.is_dir()]
    matches = [match for folder in folders if (match := _VERSIONED.fullmatch(folder.name))]
    models = {}
    for match in sorted(matches, key=lambda match: int(match["version"])):
        models[match.string] = FOLDER / match.string
        models[match["name"]] = FOLDER / match.string
    return models


def model_path(model: str | os.PathLike[str]) -> Path:
    """`model` itself; or, if there is no such path, the built-in model of that name."""
    path = Path(model)
    if path.exists():
        return path
    return built_in_models().get(os.fspath(model), path)
