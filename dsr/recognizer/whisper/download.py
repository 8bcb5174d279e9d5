"""Whisper's weights: fetched once, and converted once for CTranslate2."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from dsr.console import log
from dsr.errors import DsrError
from dsr.storage import atomically, fingerprint

SIZES = {"tiny": "150 MB", "base": "290 MB", "small": "970 MB"}
_FILES = ["*.json", "*.txt", "model.safetensors", "model-*.safetensors", "model.bin"]
_CONVERTED = "model.bin"
_KEPT_FILES = ["tokenizer.json", "normalizer.json"]


def checkpoint_folder(name: str) -> Path:
    """The folder of `tiny`, `base`, `small` or a model on Hugging Face, fetched if need be; or `name`, if it is one."""
    if name not in SIZES and Path(name).is_dir():
        return Path(name)
    from huggingface_hub import snapshot_download

    repository = f"openai/whisper-{name}" if name in SIZES else name
    if repository.count("/") != 1 or repository.startswith((".", "/", "~")):
        raise DsrError(f"whisper={name}: no such folder; give {', '.join(SIZES)}, a folder or OWNER/MODEL")
    if cached := _cached(repository):
        return cached
    log.warning("Fetching %s (%s) from huggingface.co, once", repository, SIZES.get(name, "size unknown"))
    try:
        return Path(snapshot_download(repository, allow_patterns=_FILES))
    except Exception as error:  # each HTTP library has its own types
        raise DsrError(
            f"whisper={name}: {repository} is not on this machine and cannot be fetched ({type(error).__name__}); "
            f"run `dsr download whisper --whisper {name}` with a network, or give a folder with a copy of it"
        ) from None


def converted_folder(name: str) -> Path:
    """A folder that CTranslate2 loads."""
    source = checkpoint_folder(name)
    if (source / _CONVERTED).is_file():
        return source
    weights = sorted(source.glob("*.safetensors"))
    if not weights or not (source / "config.json").is_file():
        raise DsrError(f"whisper={name}: {source} holds no config.json with safetensors weights; give a Whisper model")
    key = fingerprint([(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in weights])
    folder = user_cache_path("dsr") / "whisper" / key[:16]
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.is_dir():
            log.info("Converting Whisper %s for CTranslate2, once", name)
            _convert(name, source, folder)
    return folder


@contextmanager
def quiet_transformers() -> Iterator[None]:
    """Without its bars and advice while it loads a model."""
    from transformers.utils import logging

    verbosity = logging.get_verbosity()
    had_bars = logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()


def _cached(repository: str) -> Path | None:
    """Its folder, if the weights and the tokeniser have come. A download that was cut leaves only some files."""
    from huggingface_hub import try_to_load_from_cache

    def find(*files: str) -> list[str]:
        return [path for file in files if isinstance(path := try_to_load_from_cache(repository, file), str)]

    weights = find("model.safetensors", _CONVERTED)
    return Path(weights[0]).parent if weights and len(find("config.json", "tokenizer.json")) == 2 else None


def _convert(name: str, source: Path, folder: Path) -> None:
    from ctranslate2.converters import TransformersConverter
    from transformers import AutoTokenizer

    kept = [file for file in _KEPT_FILES if (source / file).is_file()]
    with atomically(folder) as draft, quiet_transformers():
        try:
            TransformersConverter(str(source), copy_files=kept).convert(str(draft), quantization="int8")
            if "tokenizer.json" not in kept:
                AutoTokenizer.from_pretrained(source).save_pretrained(draft)
        except (ValueError, KeyError, OSError) as error:
            raise DsrError(f"whisper={name}: cannot be converted ({error}); give a Whisper model") from None
