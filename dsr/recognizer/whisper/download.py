"""Whisper's weights: fetched once, and converted once to 8 bits."""

import json
import os
from pathlib import Path

from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.whisper.convert import convert, is_current
from dsr.recognizer.whisper.spectrum import WHISPER_BANDS
from dsr.recognizer.whisper.tokens import TOKENIZER
from dsr.recognizer.whisper.weights import FILE
from dsr.storage import fingerprint
from dsr.storage.cache import cache_folder, made_once

SIZES = {
    "tiny": ("openai/whisper-tiny", "150 MB"),
    "base": ("openai/whisper-base", "290 MB"),
    "small": ("openai/whisper-small", "970 MB"),
    "medium": ("openai/whisper-medium", "3.1 GB"),
    "large": ("openai/whisper-large-v3", "3.1 GB"),
    "turbo": ("openai/whisper-large-v3-turbo", "1.6 GB"),
}
"""The repository of each name, and the size of its download."""

_SETTINGS = ["*.json", "*.txt"]
_WEIGHTS = ["model.safetensors", "model-*.safetensors", FILE]


def checkpoint_folder(name: str) -> Path:
    """The folder of one of `SIZES` or of a model on Hugging Face, fetched if need be; or `name`, if it is one."""
    if name not in SIZES and Path(name).is_dir():
        return Path(name)
    repository, size = SIZES.get(name, (name, "size unknown"))
    if repository.count("/") != 1 or repository.startswith((".", "/", "~")):
        raise DsrError(f"whisper={name}: no such folder; give {', '.join(SIZES)}, a folder or OWNER/MODEL")
    from huggingface_hub import try_to_load_from_cache

    config = try_to_load_from_cache(repository, "config.json")
    if isinstance(config, str) and _is_whole(Path(config).parent):
        return Path(config).parent
    log.warning("Fetching %s (%s) from huggingface.co, once", repository, size)
    _check_config(name, _fetch(name, repository, _SETTINGS))  # before the gigabytes
    return _fetch(name, repository, _SETTINGS + _WEIGHTS)


def converted_folder(name: str) -> Path:
    """The folder of a Whisper in CTranslate2's format, fetched and converted if need be."""
    source = checkpoint_folder(name)
    if (source / FILE).is_file():
        return source
    weights = sorted(source.glob("*.safetensors"))
    if not weights or not (source / "config.json").is_file():
        raise DsrError(f"whisper={name}: {source} holds no config.json with safetensors weights; give a Whisper model")
    _check_config(name, source)
    key = fingerprint([(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in weights])

    def make(draft: Path) -> None:
        log.info("Converting Whisper %s to 8 bits, once", name)
        convert(source, draft)

    try:
        return made_once(cache_folder("whisper") / key[:16], make, lambda folder: is_current(source, folder))
    except DsrError:
        raise
    except Exception as error:  # tokenizers raises nothing narrower
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise DsrError(f"whisper={name}: cannot be converted ({cause}); give a whole Whisper model") from None


def _fetch(name: str, repository: str, patterns: list[str]) -> Path:
    from huggingface_hub import constants, snapshot_download

    cache = Path(constants.HF_HUB_CACHE)
    existing = next(folder for folder in (cache.absolute(), *cache.absolute().parents) if folder.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise DsrError(
            f"whisper={name}: {repository} is not on this machine, and {cache} cannot be written; "
            "set HF_HOME to a folder that can be, or give a folder with a copy of the model"
        )
    try:
        return Path(snapshot_download(repository, allow_patterns=patterns))
    except Exception as error:  # each HTTP library has its own types
        cause = getattr(error, "strerror", None) or type(error).__name__
        raise DsrError(
            f"whisper={name}: {repository} is not on this machine and cannot be fetched ({cause}); "
            f"run `dsr download whisper --whisper {name}` with a network, or give a folder with a copy of it"
        ) from None


def _is_whole(snapshot: Path) -> bool:
    """Whether the weights and a tokeniser have come. A download that was cut leaves only some files."""

    def has(*files: str) -> bool:
        return all((snapshot / file).is_file() for file in files)

    if has(FILE):
        return has(TOKENIZER) and (has("vocabulary.json") or has("vocabulary.txt"))
    weights = ["model.safetensors"]
    if has(index := "model.safetensors.index.json") and not has(*weights):
        weights = list(json.loads((snapshot / index).read_bytes())["weight_map"].values())
    return has(*weights) and (has(TOKENIZER) or has("vocab.json", "merges.txt", "added_tokens.json"))


def _check_config(name: str, folder: Path) -> None:
    """Refuse another kind of model. The config.json of CTranslate2's format has neither key."""
    try:
        config = json.loads((folder / "config.json").read_bytes())
    except (OSError, ValueError) as error:
        raise DsrError(f"whisper={name}: its config.json cannot be read ({error}); give a Whisper model") from None
    if config.get("model_type", "whisper") != "whisper":
        raise DsrError(f"whisper={name}: a model of the type {config['model_type']}; give a Whisper model")
    if config.get("num_mel_bins", WHISPER_BANDS[0]) not in WHISPER_BANDS:
        raise DsrError(f"whisper={name}: it reads {config['num_mel_bins']} bands; give a Whisper of 80 or 128")
