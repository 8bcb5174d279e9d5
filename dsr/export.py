"""`python -m dsr.export checkpoint=FILE out=MODEL`: write a model folder. configs/export.yaml has the options."""

from pathlib import Path

from dsr.errors import DsrError
from dsr.options import Settings, checked
from dsr.recognizer.model import Recognizer, save
from dsr.storage import Tree
from dsr.training.entry import hydra_command


class _Config(Settings):
    checkpoint: Path
    decoding: dict[str, object]
    out: Path
    overwrite: bool


def _export(options: Tree) -> None:
    with checked():
        config = _Config(**options)
    if config.out.is_dir() and any(config.out.iterdir()) and not config.overwrite:
        raise DsrError(f"out={config.out}: it is not empty; choose another folder, or add overwrite=true")
    recognizer = Recognizer.from_checkpoint(config.checkpoint)
    save(config.out, recognizer.client, recognizer.server.with_decoding(**config.decoding))
    print(f"Model: {config.out}")


if __name__ == "__main__":
    hydra_command("export", _export)
