"""`python -m dsr.export checkpoint=FILE out=MODEL`: write a model folder. configs/export.yaml has the options."""

from collections.abc import Mapping
from pathlib import Path

from dsr.errors import DsrError
from dsr.hydra_main import hydra_command
from dsr.options import Settings, checked
from dsr.recognizer.base import Server
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.client.onnx_export import quantised
from dsr.recognizer.model import find_half, load_checkpoint, load_client, load_server, save


class _Config(Settings):
    checkpoint: Path | None
    model: Path | None
    int8: bool
    lexicon: Path | None
    language_model: str | None
    grammar: Path | None
    threshold: float | None
    decoding: dict[str, object]
    out: Path
    overwrite: bool


def _export(options: Mapping[str, object]) -> None:
    with checked():
        config = _Config.model_validate(options)
    if config.out.is_dir() and any(config.out.iterdir()) and not config.overwrite:
        raise DsrError(f"out={config.out}: it is not empty; choose another folder, or add overwrite=true")
    client, server = _load_halves(config)
    if config.int8:
        if not client:
            raise DsrError(f"int8: {config.model} has no client; give the whole model")
        client = quantised(client)
    language = config.model_dump(include={"lexicon", "language_model", "grammar", "threshold"})
    save(config.out, client, server.with_decoding(**language, **config.decoding))
    print(f"Model: {config.out}")


def _load_halves(config: _Config) -> tuple[OnnxClient | None, Server]:
    if config.checkpoint and not config.model:
        recognizer = load_checkpoint(config.checkpoint)
        return recognizer.client, recognizer.server
    if config.model and not config.checkpoint:
        client = load_client(config.model) if find_half(config.model, "client") else None
        return client, load_server(config.model, "builtin")
    raise DsrError("checkpoint and model: exactly one is needed; add checkpoint=FILE or model=FOLDER")


if __name__ == "__main__":
    hydra_command("export", _export)
