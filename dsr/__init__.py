"""Distributed speech recognition. `dsr.load(MODEL).transcribe(audio)` is the way in."""

# ruff: noqa: E402
from dsr.environment import disable_telemetry, provide_kernel_cache
from dsr.threads import limit_spinning

limit_spinning()  # before numpy and torch start their threads
disable_telemetry()
provide_kernel_cache()

from dsr.errors import DsrError
from dsr.recognizer.model import load, load_client, load_server

__all__ = ["DsrError", "__version__", "load", "load_client", "load_server"]
__version__ = "0.2.0"
