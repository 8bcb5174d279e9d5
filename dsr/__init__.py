"""Distributed speech recognition. `dsr.load(MODEL).transcribe(audio)` is the way in."""

# ruff: noqa: E402
from typing import TYPE_CHECKING

from dsr.environment import disable_telemetry, provide_kernel_cache
from dsr.threads import limit_spinning

limit_spinning()  # before numpy and torch start their threads
disable_telemetry()
provide_kernel_cache()

from dsr.errors import DsrError
from dsr.recognizer.model import ModelName, load, load_client, load_server

if TYPE_CHECKING:
    from dsr.nn import Client

__all__ = ["DsrError", "__version__", "load", "load_client", "load_server", "load_torch"]
__version__ = "0.2.0"


def load_torch(model: ModelName) -> "Client":
    """Open a model's trained client as a torch module, on the CPU and in evaluation mode.

    Args:
        model: A built-in model's name, a model's folder, or a run's folder.
    """
    from dsr.nn import Client  # here, since nothing else that the package exports needs torch

    return Client.from_model(model)
