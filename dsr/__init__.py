"""Distributed speech recognition. `dsr.load(MODEL).transcribe(audio)` is the way in."""

from dsr.errors import DsrError
from dsr.recognizer.model import load, load_client, load_server

__all__ = ["DsrError", "load", "load_client", "load_server"]
