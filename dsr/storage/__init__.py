"""Atomic writes, and versioned files of JSON and safetensors. Nothing here is ever pickled."""

from dsr.storage.archive import fingerprint, load_file, load_folder, save_file, save_folder
from dsr.storage.files import atomically, existing_file, write_file
from dsr.storage.records import StageConfig, StageSpec, Tree, from_tree, to_tree

__all__ = [
    "StageConfig",
    "StageSpec",
    "Tree",
    "atomically",
    "existing_file",
    "fingerprint",
    "from_tree",
    "load_file",
    "load_folder",
    "save_file",
    "save_folder",
    "to_tree",
    "write_file",
]
