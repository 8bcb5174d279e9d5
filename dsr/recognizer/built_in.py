"""The models that ship in the package. `NAME-N` is version N of a model, and `NAME` its newest."""

import json
import os
import re
from dataclasses import asdict
from pathlib import Path

from dsr.wire.stream import Contract

FOLDER = Path(__file__).parents[1] / "models"
_VERSIONED = re.compile(r"(?P<name>.+)-(?P<version>[0-9]+)")


def built_in_models() -> dict[str, Path]:
    """The folder of each name, with and without its version."""
    versions = []
    for folder in FOLDER.glob("*"):
        match = _VERSIONED.fullmatch(folder.name)
        if match and folder.is_dir():
            versions.append((int(match["version"]), match["name"], folder))
    models = {}
    for _, name, folder in sorted(versions):
        models[folder.name] = folder
        models[name] = folder
    return models


def model_path(model: str | os.PathLike[str]) -> Path:
    """`model` itself; or, if there is no such path, the built-in model of that name."""
    path = Path(model)
    if path.exists():
        return path
    return built_in_models().get(os.fspath(model), path)


def older_versions(model: str | os.PathLike[str]) -> list[Path]:
    """List the folders of a built-in model's earlier versions, if `model` is its bare name."""
    newest = model_path(model)
    folders = (folder for name, folder in built_in_models().items() if name.rpartition("-")[0] == os.fspath(model))
    return [folder for folder in folders if folder != newest] if newest.parent == FOLDER else []


def built_in_model_for(contract: Contract) -> str | None:
    """The versioned name of the newest built-in model whose streams have this contract."""
    for folder in reversed(built_in_models().values()):
        client = json.loads((folder / "client" / "client.json").read_bytes())
        if client["content"]["contract"] == asdict(contract):
            return folder.name
    return None
