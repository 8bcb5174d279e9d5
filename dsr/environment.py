"""Settings that libraries read from the environment when they are imported. A user's own setting wins."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def disable_telemetry() -> None:
    """ONNX Runtime and the Hugging Face client report by default, which nobody expects on a private or metered link."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")


def provide_kernel_cache() -> None:
    """Give numba a temporary cache if it can write neither beside the package nor in the user's. It fails without."""
    usual = (Path(__file__).parent / "__pycache__", user_cache_path("numba"))
    if "NUMBA_CACHE_DIR" in os.environ or any(map(_is_writable, usual)):
        return
    with suppress(OSError):
        os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="dsr-kernels-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False
