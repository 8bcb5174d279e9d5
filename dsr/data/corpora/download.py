"""`dsr download`: the only code that opens the network for a corpus."""

import shutil
import tarfile
import zipfile
import zlib
from dataclasses import dataclass
from hashlib import sha256
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import urlopen

import soundfile

from dsr.console import log, progress
from dsr.errors import DsrError
from dsr.storage import atomically

_TIMEOUT_SECONDS = 60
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
    """For the progress bar, since GitHub does not state the size."""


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
    with atomically(folder) as draft, TemporaryDirectory(dir=draft.parent) as scratch:
        _fetch(url, Path(scratch, "archive"), source.about_bytes)
        content = _unpacked(Path(scratch, "archive"), Path(scratch, "content"), url)
        if problem := _problem(source, content):
            raise DsrError(f"{url}: {problem}, so nothing was kept; try again, or name a mirror with --url")
        content.rename(draft)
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


def _fetch(url: str, archive: Path, about_bytes: int) -> None:
    try:
        response = urlopen(url, timeout=_TIMEOUT_SECONDS)
        with response, archive.open("wb") as file, progress("downloading", about_bytes) as advance:
            while block := response.read(1 << 16):
                advance(file.write(block))
    except (OSError, ValueError, HTTPException) as error:
        raise DsrError(
            f"{url}: the download failed ({error}); check the network, or name a mirror with --url"
        ) from None


def _unpacked(archive: Path, folder: Path, url: str) -> Path:
    """Unpack into `folder`, and return the one folder that GitHub puts around everything."""
    try:
        if zipfile.is_zipfile(archive):
            shutil.unpack_archive(archive, folder, "zip")
        else:
            with tarfile.open(archive) as tar:
                tar.extractall(folder, filter(_is_plain_file, tar))
    except (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error):
        raise DsrError(f"{url}: not a whole tar or zip archive; try again, or name a mirror with --url") from None
    return next((path for path in folder.glob("*") if path.is_dir()), folder)


def _is_plain_file(member: tarfile.TarInfo) -> bool:
    """Refuse links, and names that lead out of the folder. tarfile's own filter needs Python 3.11.4."""
    path = Path(member.name)
    return member.isfile() and not path.anchor and ".." not in path.parts
