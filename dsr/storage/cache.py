"""Files in the user's cache that are slow to make, and that several processes may want at once."""

import shutil
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

from dsr.errors import DsrError
from dsr.storage.files import atomically


def cache_folder(name: str) -> Path:
    return user_cache_path("dsr") / name


def made_once(path: Path, make: Callable[[Path], None], is_ready: Callable[[Path], bool] = Path.exists) -> Path:
    """Have `make` write the file or folder `path`, under another name that it is given, unless it `is_ready`.

    What is ready needs no lock, so a read-only cache serves it.
    """
    if is_ready(path):
        return path
    from filelock import FileLock

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.parent / ".lock"):
            for draft in [*path.parent.glob(".*.partial"), *path.parent.glob(".*.replaced")]:  # of killed processes
                if draft.is_dir():
                    shutil.rmtree(draft)
                draft.unlink(missing_ok=True)
            if not is_ready(path):
                with atomically(path) as draft:
                    make(draft)
    except OSError as error:
        raise DsrError(
            f"{error.filename or path}: {error.strerror or error}; "
            "dsr has to write its cache, so set XDG_CACHE_HOME to a folder that it can write and that has room"
        ) from None
    return path
