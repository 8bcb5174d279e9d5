"""`python -m dsr.export checkpoint=FILE out=MODEL`: write a model folder. configs/export.yaml has the options."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Literal

from omegaconf import OmegaConf

from dsr.data.corpus import Corpus
from dsr.errors import DsrError
from dsr.evaluation.recoding import recoded
from dsr.firmware.export import export_c
from dsr.hydra_main import hydra_command
from dsr.options import Node, Settings, build, checked
from dsr.recognizer.base import Server
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.client.onnx_export import quantised
from dsr.recognizer.compact import compact_client, compact_server
from dsr.recognizer.model import find_half, load, load_checkpoint, load_client, load_server, read_checkpoint, save


class _Config(Settings):
    checkpoint: Path | None
    model: Path | None
    target: Literal["model", "c"] = "model"
    int8: bool
    compact: bool = False
    bit_rate: float | None = None
    codec: Node
    corpus: Node | None = None
    lexicon: Path | None
    language_model: str | None
    grammar: Path | None
    threshold: float | None
    decoding: dict[str, object]
    out: Path
    overwrite: bool

    @property
    def changes_codec(self) -> bool:
        return self.bit_rate is not None or any(value is not None for value in self.codec.values())


def _export(options: Mapping[str, object], overrides: list[str]) -> None:
    with checked():
        config = _Config.model_validate(options)
    if config.out.is_dir() and any(config.out.iterdir()) and not config.overwrite:
        raise DsrError(f"out={config.out}: it is not empty; choose another folder, or add overwrite=true")
    if config.target == "c":
        _export_c(config)
        return
    client, server = _load_halves(config)
    if config.int8:
        if not client:
            raise DsrError(f"int8: {config.model} has no client; give the whole model")
        client = quantised(client)
    language = config.model_dump(include={"lexicon", "language_model", "grammar", "threshold"})
    server = server.with_decoding(**language, **config.decoding)
    if config.compact:
        client = compact_client(client) if client else None
        server = compact_server(server)
    save(config.out, client, server, config.compact)
    print(f"Model: {config.out}")


def _export_c(config: _Config) -> None:
    server_options = [config.lexicon, config.language_model, *config.decoding.values()]
    if any(option is not None for option in server_options):
        raise DsrError("target=c: it writes the client alone; leave out lexicon, language_model and decoding")
    if config.changes_codec:
        raise DsrError("target=c: with another codec it needs a server too; export a model first, and then that one")
    if config.model and not config.checkpoint:
        client = load_client(config.model)
    else:
        client = load_checkpoint(_checkpoint_of(config)).client
    export_c(client, config.out)
    print(f"C client: {config.out}")


def _load_halves(config: _Config) -> tuple[OnnxClient | None, Server]:
    if config.model and not config.checkpoint:
        if not config.changes_codec:
            client = load_client(config.model) if find_half(config.model, "client") else None
            return client, load_server(config.model, "builtin")
        recognizer = load(config.model, "builtin")
    else:
        recognizer = load_checkpoint(_checkpoint_of(config))
    recognizer = recoded(recognizer, config.codec, config.bit_rate, lambda: _corpus(config))
    return recognizer.client, recognizer.server


def _corpus(config: _Config) -> Corpus:
    """The given one, or the checkpoint's. A file is not trusted with commands, or with code other than our readers."""
    if config.corpus:
        return build("corpus", config.corpus)
    stored = dict(read_checkpoint(config.checkpoint)["config"].get("corpus", {})) if config.checkpoint else {}
    stored.pop("run_commands", None)
    choices = [OmegaConf.create(file.read_text()) for file in (files("dsr.configs") / "corpus").iterdir()]
    if stored.get("_target_") not in [OmegaConf.select(choice, "_target_", default="") for choice in choices]:
        raise DsrError("codec: it is fitted on speech; add corpus=NAME or corpus=PATH")
    return build("corpus", stored)


def _checkpoint_of(config: _Config) -> Path:
    if config.model or not config.checkpoint:
        raise DsrError("checkpoint and model: exactly one is needed; add checkpoint=FILE or model=FOLDER")
    return config.checkpoint


if __name__ == "__main__":
    hydra_command("export", _export)
