"""`dsr download`: the only code that opens the network for a corpus."""

import http.client
import shutil
import tarfile
import urllib.request
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import IO

import soundfile

from dsr.console import log, progress
from dsr.errors import DsrError
from dsr.storage import atomically

_TIMEOUT_SECONDS = 60
_MAX_BYTES = 1 << 30  # of the archive, and of its content; the real ones are a tenth of that
_AUDIO = (".wav", ".flac")


@dataclass(frozen=True)
class Source:
    """A public corpus's archive, and what must be in it."""

    url: str
    """Of a commit, since a branch may be renamed or move on."""
    credit: str
    audio_folder: str
    audio_sha256: str
    """Of the decoded samples and their names. GitHub does not promise to pack an archive the same way twice."""
    text_files: tuple[str, ...] = ()
    about_bytes: int = 0
    """For the progress bar, when the server does not state the size."""


SOURCES = {
    "fsdd": Source(
        url="https://github.com/Jakobovski/free-spoken-digit-dataset/archive/26eb9aa.tar.gz",
        credit="Free Spoken Digit Dataset, by Zohar Jackson and contributors, CC BY-SA 4.0",
        audio_folder="recordings",
        audio_sha256="c508ca40e62214f8ea81451ff705df6e9a68265da606e26d5455a6a8d1e5bf81",
        about_bytes=17_000_000,
    ),
    "an4": Source(
        url="https://github.com/cmusphinx/an4/archive/b567d13.tar.gz",
        credit="AN4, the CMU Census database (Acero, 1993); see its LICENSE",
        audio_folder="wav",
        audio_sha256="d5d03243c1b7789807b4d0126ac5f65ec0b03b89819d051b469bfd1c0cb9cef2",
        text_files=(
            "etc/an4.dic",
            "etc/an4.lm",
            *(f"etc/an4_{part}.{kind}" for part in ("train", "test") for kind in ("fileids", "transcription")),
        ),
        about_bytes=65_000_000,
    ),
}


def download(source: Source, folder: Path, url: str | None = None) -> None:
    """Fetch, unpack and verify. `folder` appears only if all of that succeeds, and one that exists is never changed."""
    if folder.exists():
        problem = _problem(source, folder)
        if problem:
            raise DsrError(f"{folder}: it is there already, but {problem}; move it away and download again")
        log.info("%s is there already, and complete.", folder)
        return
    url = url or source.url
    with atomically(folder) as draft, TemporaryFile(dir=draft.parent) as archive:
        _fetch(url, archive, source.about_bytes)
        try:
            _unpack(archive, draft, url)
        except (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error):
            raise DsrError(f"{url}: not a whole tar or zip archive; try again, or name a mirror with --url") from None
        problem = _problem(source, draft)
        if problem:
            raise DsrError(f"{url}: {problem}, so nothing was kept; try again, or name a mirror with --url")
    log.info("%s", source.credit)


def audio_digest(folder: Path) -> str:
    """The SHA-256 of the recordings' names and samples, whether they are stored as WAV or as FLAC."""
    paths = [path for path in folder.rglob("*") if path.suffix in _AUDIO]
    digest = sha256()
    for name, path in sorted((path.relative_to(folder).with_suffix("").as_posix(), path) for path in paths):
        samples, _ = soundfile.read(path, dtype="int16")
        digest.update(name.encode() + samples.astype("<i2").tobytes())
    return digest.hexdigest()


def _problem(source: Source, folder: Path) -> str | None:
    for name in (source.audio_folder, *source.text_files):
        if not (folder / name).exists():
            return f"{name} is missing"
    try:
        same = audio_digest(folder / source.audio_folder) == source.audio_sha256
    except soundfile.LibsndfileError:
        return "a recording is damaged"
    return None if same else "the recordings are not the expected ones"


def _fetch(url: str, archive: IO[bytes], about_bytes: int) -> None:
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            size = int(response.headers.get("Content-Length") or 0)
            with progress("downloading", size or about_bytes) as advance:
                for block in iter(lambda: response.read(1 << 16), b""):
                    advance(archive.write(block))
                    if archive.tell() > _MAX_BYTES:
                        break
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise DsrError(
            f"{url}: the download failed ({error}); check the network, or name a mirror with --url"
        ) from None
    if archive.tell() > _MAX_BYTES:
        raise DsrError(f"{url}: far larger than the corpus; check the address")
    if archive.tell() < size:
        raise DsrError(f"{url}: the download stopped after {archive.tell()} of {size} bytes; try again")


def _unpack(archive: IO[bytes], folder: Path, url: str) -> None:
    """Regular files only, without the one folder that GitHub puts around everything."""
    total = 0
    for name, size, content in _members(archive):
        path = PurePosixPath(name)
        total += size
        if path.is_absolute() or ".." in path.parts or "\\" in name or ":" in name or total > _MAX_BYTES:
            raise DsrError(f"{url}: its member {name!r} is too large or points outside the archive; check the address")
        if len(path.parts) > 1:
            target = folder.joinpath(*path.parts[1:])
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file:
                shutil.copyfileobj(content, file)


def _members(archive: IO[bytes]) -> Iterator[tuple[str, int, IO[bytes]]]:
    """The name, size and content of each regular file."""
    is_zip = zipfile.is_zipfile(archive)
    archive.seek(0)
    if is_zip:
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    yield entry.filename, entry.file_size, zipped.open(entry)
    else:
        with tarfile.open(fileobj=archive) as tar:
            for member in tar:
                content = tar.extractfile(member) if member.isfile() else None
                if content:
                    yield member.name, member.size, content
