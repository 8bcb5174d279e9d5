"""Files and folders that are written whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dsr.errors import DsrError


def existing_file(name: str | os.PathLike[str]) -> Path:
    """The path of a file that a user named, or an error that says what is wrong with it."""
    path = Path(name)
    if path.is_dir():
        raise DsrError(f"{path}: a folder, not a file; check the path")
    if not path.exists():
        raise DsrError(f"{path}: no such file; check the path")
    return path


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a name beside `path` to write a file or folder to. It becomes `path` only if the block succeeds."""
    path = path.resolve()
    if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe or device must not be replaced
        yield path
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    replaced = draft.with_suffix(".replaced")
    try:
        yield draft
        if draft.is_dir() and path.is_dir():
            path.rename(replaced)
        draft.replace(path)
        shutil.rmtree(replaced, ignore_errors=True)
    except OSError as error:
        if error.filename is None or str(error.filename).startswith(str(draft)):
            error.filename = str(path)  # the user never named the draft
        raise
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        draft.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    """An atomic write. Text is stored as UTF-8."""
    with atomically(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
