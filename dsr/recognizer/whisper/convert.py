"""From a Whisper checkpoint in the format of transformers to a folder in that of CTranslate2, with 8-bit weights."""

import filecmp
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import safe_open
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

from dsr.recognizer.whisper import weights
from dsr.recognizer.whisper.tokens import TOKENIZER, alignment_heads, language_tokens
from dsr.storage.int8_weights import in_8_bits

Arrays = Iterator[tuple[str, np.ndarray]]

SPELLINGS = "normalizer.json"
_GELU = 3  # CTranslate2's number for it
_TIMESTAMP_SECONDS = 0.02


def convert(source: Path, folder: Path) -> None:
    """Write the new `folder`. A `source` that is no Whisper raises `ValueError` or `KeyError`."""
    config = _config(source)
    tokenizer = _tokenizer(source)
    folder.mkdir()
    if (source / TOKENIZER).is_file():
        shutil.copyfile(source / TOKENIZER, folder / TOKENIZER)
    else:
        tokenizer.save(str(folder / TOKENIZER))
    if (source / SPELLINGS).is_file():
        shutil.copyfile(source / SPELLINGS, folder / SPELLINGS)
    settings = _settings(config) | {"lang_ids": list(language_tokens(tokenizer).values())}
    (folder / "config.json").write_text(json.dumps(settings))
    (folder / "vocabulary.json").write_text(json.dumps(_vocabulary(tokenizer, config["vocab_size"])))
    checkpoint = _Checkpoint(source)
    aliases = {} if "proj_out.weight" in checkpoint else {"decoder/projection/weight": "decoder/embeddings/weight"}
    weights.write_weights(folder / weights.FILE, _arrays(checkpoint, config), aliases)


def is_current(source: Path, folder: Path) -> bool:
    """Whether `folder` exists, and was converted with the settings and the tokeniser that `source` has now."""
    if not folder.is_dir():
        return False
    stored = json.loads((folder / "config.json").read_bytes())
    copied = [name for name in (TOKENIZER, SPELLINGS) if (source / name).is_file()]
    same_files, _, _ = filecmp.cmpfiles(source, folder, copied)
    return same_files == copied and all(stored.get(key) == value for key, value in _settings(_config(source)).items())


class _Checkpoint:
    """The tensors of all shards, read when they are asked for."""

    def __init__(self, source: Path) -> None:
        self._places: dict[str, tuple[safe_open, str]] = {}
        for path in sorted(source.glob("*.safetensors")):
            shard = safe_open(str(path), "np")
            names = shard.keys()
            self._places |= {name.removeprefix("model."): (shard, name) for name in names}

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> np.ndarray:
        shard, stored_name = self._places[name]
        return shard.get_tensor(stored_name).astype(np.float32)

    def linear(self, target: str, *names: str) -> Arrays:
        """One layer whose outputs are those of all `names`. Keys have no bias, so theirs is zero."""
        matrices = [self[f"{name}.weight"] for name in names]
        yield from _quantised(f"{target}/weight", np.concatenate(matrices))
        zeros = np.zeros(len(matrices[0]), np.float32)
        biases = [zeros if name.endswith("k_proj") else self[f"{name}.bias"] for name in names]
        yield f"{target}/bias", np.concatenate(biases)

    def norm(self, target: str, name: str) -> Arrays:
        yield f"{target}/layer_norm/gamma", self[f"{name}.weight"]
        yield f"{target}/layer_norm/beta", self[f"{name}.bias"]


def _arrays(checkpoint: _Checkpoint, config: dict[str, Any]) -> Arrays:
    yield from checkpoint.linear("encoder/conv1", "encoder.conv1")
    yield from checkpoint.linear("encoder/conv2", "encoder.conv2")
    yield from _quantised("decoder/embeddings/weight", checkpoint["decoder.embed_tokens.weight"])
    if "proj_out.weight" in checkpoint:
        yield from _quantised("decoder/projection/weight", checkpoint["proj_out.weight"])
    for name, value in {"activation": _GELU, "pre_norm": 1, "scale_embeddings": 0}.items():
        yield f"decoder/{name}", np.array(value, np.int8)
    for half in ("encoder", "decoder"):
        yield f"{half}/num_heads", np.array(config[f"{half}_attention_heads"], np.int16)
        yield f"{half}/position_encodings/encodings", checkpoint[f"{half}.embed_positions.weight"]
        yield from checkpoint.norm(half, f"{half}.layer_norm")
        for number in range(config[f"{half}_layers"]):
            yield from _layer(checkpoint, f"{half}/layer_{number}", f"{half}.layers.{number}")


def _layer(checkpoint: _Checkpoint, target: str, name: str) -> Arrays:
    own, cross = f"{name}.self_attn", f"{name}.encoder_attn"
    yield from checkpoint.norm(f"{target}/self_attention", f"{own}_layer_norm")
    yield from checkpoint.linear(f"{target}/self_attention/linear_0", f"{own}.q_proj", f"{own}.k_proj", f"{own}.v_proj")
    yield from checkpoint.linear(f"{target}/self_attention/linear_1", f"{own}.out_proj")
    if name.startswith("decoder"):
        yield from checkpoint.norm(f"{target}/attention", f"{cross}_layer_norm")
        yield from checkpoint.linear(f"{target}/attention/linear_0", f"{cross}.q_proj")
        yield from checkpoint.linear(f"{target}/attention/linear_1", f"{cross}.k_proj", f"{cross}.v_proj")
        yield from checkpoint.linear(f"{target}/attention/linear_2", f"{cross}.out_proj")
    yield from checkpoint.norm(f"{target}/ffn", f"{name}.final_layer_norm")
    yield from checkpoint.linear(f"{target}/ffn/linear_0", f"{name}.fc1")
    yield from checkpoint.linear(f"{target}/ffn/linear_1", f"{name}.fc2")


def _quantised(name: str, array: np.ndarray) -> Arrays:
    matrix, steps = in_8_bits(array.reshape(len(array), -1), axis=1)
    yield name, matrix.reshape(array.shape)
    yield f"{name}_scale", 1 / steps[:, 0]


def _config(source: Path) -> dict[str, Any]:
    """The model's settings, with those for generating on top."""
    config = json.loads((source / "config.json").read_bytes())
    if config.get("model_type") != "whisper":
        raise ValueError(f"its model_type is {config.get('model_type')}")
    if (source / "generation_config.json").is_file():
        config = json.loads((source / "generation_config.json").read_bytes()) | {
            key: value for key, value in config.items() if not key.endswith("suppress_tokens")
        }
    return config


def _settings(config: dict[str, Any]) -> dict[str, object]:
    heads = alignment_heads(config.get("alignment_heads"), config["decoder_layers"], config["decoder_attention_heads"])
    return {
        "suppress_ids": config.get("suppress_tokens") or [],
        "suppress_ids_begin": config.get("begin_suppress_tokens") or [],
        "alignment_heads": heads,
    }


def _tokenizer(source: Path) -> Tokenizer:
    """Many fine-tuned models have only the files of the slow tokeniser."""
    if (source / TOKENIZER).is_file():
        return Tokenizer.from_file(str(source / TOKENIZER))
    if not all((source / name).is_file() for name in ("vocab.json", "merges.txt", "added_tokens.json")):
        raise ValueError(f"it has no {TOKENIZER}; copy that of the model that it was tuned from")
    tokenizer = Tokenizer(models.BPE.from_file(str(source / "vocab.json"), str(source / "merges.txt")))
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    added = json.loads((source / "added_tokens.json").read_bytes())
    tokenizer.add_special_tokens(sorted(added, key=added.get))
    return tokenizer


def _vocabulary(tokenizer: Tokenizer, size: int) -> list[str]:
    """Older tokenisers stop before the timestamps."""
    tokens = [tokenizer.id_to_token(index) or "" for index in range(min(size, tokenizer.get_vocab_size()))]
    return tokens + [f"<|{step * _TIMESTAMP_SECONDS:.2f}|>" for step in range(size - len(tokens))]
