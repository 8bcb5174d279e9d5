"""Distributed speech recognition. `dsr.load(MODEL).transcribe(audio)` is the way in."""

from importlib import import_module
from typing import Any

from dsr.errors import DsrError

__all__ = ["DsrError", "load", "load_client", "load_server"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: importing torch takes seconds, which `dsr score` or `dsr info` should not pay.
    if name in __all__:
        return getattr(import_module("dsr.recognizer"), name)
    raise AttributeError(f"module 'dsr' has no attribute {name!r}")
