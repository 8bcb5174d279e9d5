import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pytest

from dsr import DsrError, storage
from dsr.frontend import Deltas
from dsr.options import Settings


class Span(NamedTuple):
    start: int
    names: tuple[str, ...]


class Search(Settings):
    beam: float


@dataclass
class Inner:
    table: np.ndarray
    shift: int = field(default=80, metadata={"key": "hop"})


@dataclass
class Outer:
    inner: Inner | None
    by_number: dict[int, list[Inner]]
    pair: tuple[str, Span]
    search: Search
    stage: Deltas
    path: Path
    mode: Literal["a", "b"] | int = "a"


def test_nested_records_come_back_with_their_types(tmp_path):
    inner = Inner(np.arange(3), shift=7)
    record = Outer(None, {4: [inner]}, ("x", Span(1, ("y",))), Search(beam=2), Deltas([1], window=2), Path("p"), "b")
    storage.save_file(tmp_path / "file", record, "cache", 1)
    tree = storage.load_file(tmp_path / "file", "cache", 1)
    loaded = storage.from_tree(Outer, tree)
    assert tree["by_number"][4][0]["hop"] == loaded.by_number[4][0].shift == 7
    assert loaded.by_number[4][0].table.tolist() == [0, 1, 2]
    assert loaded.pair[1].names == ("y",)
    assert loaded.stage.window == 2
    assert (loaded.inner, loaded.search, loaded.path, loaded.mode) == (None, Search(beam=2), Path("p"), "b")


def test_a_missing_key_takes_its_default_and_an_unknown_one_is_ignored():
    assert storage.from_tree(Inner, {"table": np.zeros(1), "later": 1}).shift == 80


def test_a_record_has_the_fingerprint_of_its_stored_form():
    assert storage.fingerprint(Inner(np.ones(2))) == storage.fingerprint({"hop": 80, "table": np.ones(2)})
    assert storage.fingerprint(Inner(np.ones(2))) != storage.fingerprint(Inner(np.zeros(2)))


def test_trees_keep_integer_keys_and_scalar_arrays(tmp_path):
    storage.save_file(tmp_path / "f", {"a": {0: np.array(1.5), "$array": None}, "b": [np.zeros((0, 2))]}, "cache", 1)
    tree = storage.load_file(tmp_path / "f", "cache", 1)
    assert tree["a"] == {0: 1.5, "$array": None}
    assert (tree["a"][0].shape, tree["b"][0].shape) == ((), (0, 2))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("client.json", lambda data: data[:40], "damaged JSON"),
        ("client.json", lambda data: json.dumps(json.loads(data) | {"version": 2}).encode(), "version 2.*upgrade"),
        ("client.json", lambda data: data.replace(b'"n": 1', b'"n": 2'), "checksum"),
        ("client.safetensors", lambda data: data[:-1], "damaged"),
        ("client.safetensors", lambda data: data[:-1] + b"\x01", "checksum"),
    ],
)
def test_damaged_and_newer_files_are_refused(tmp_path, name, damage, message):
    storage.save_folder(tmp_path, {"n": 1, "weights": np.ones(4)}, "client", 1)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(DsrError, match=f"client.*{message}"):
        storage.load_folder(tmp_path, "client", 1)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(OSError, match="full"), storage.atomically(tmp_path / "file") as draft:
        draft.write_text("half")
        raise OSError(28, "disk full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "old")]
