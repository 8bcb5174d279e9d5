"""The bytes of a text file, decompressed block by block and within limits."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from io import BufferedIOBase
from pathlib import Path

from dsr.errors import DsrError
from dsr.storage import existing_file

_BLOCK_BYTES = 1 << 20
_COMPRESSIONS = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.open),
    rb"\xfd7zXZ\0": ("xz", lzma.open),
}
_TO_ARPA = "give the ARPA file that it was made from"
_BINARY_FILES = {
    rb"mmap lm http://kheafield": f"a binary language model of KenLM; {_TO_ARPA}",
    rb"Trie Language Model|.{4}Darpa Trigram LM": (
        "a binary language model of Sphinx; convert it with `sphinx_lm_convert -i FILE -o NEW.arpa -ofmt arpa`"
    ),
    rb"SRILM_BINARY_NGRAM": "a binary language model of SRILM; convert it with `ngram -lm FILE -write-lm NEW.arpa`",
    rb"\xd6\xfd\xb2\x7e": f"a binary OpenFst graph; {_TO_ARPA}",
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "a binary Office file; save it as CSV or plain text",
    rb".{257}ustar(\x0000|  \0)": "a tar archive; unpack it",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it with `zstd -d`",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it",
    rb"\x1f\x8b|\xfd7zXZ\0": "compressed twice; unpack it",
    rb"PAR1\x15|ARROW1\0": "a Parquet or Arrow table; write its audio to files, and list them in a CSV file",
    rb"%PDF-": "a PDF file; save its content as plain text",
    rb"ooBinaryFile": "a binary file of Praat; save it as a text file",
    rb"RIFF....WAVE|fLaC[\0\x80]|OggS\0|ID3[\x02-\x04]\0": "audio; check the order of the arguments",
}


def text_bytes(path: Path, max_bytes: int) -> Iterator[bytes]:
    """Blocks of a file that may be compressed with gzip, bzip2 or xz. A binary file is refused by its name."""
    count = 0
    for block in _decompressed(path):
        if not count:
            _refuse_binary(path, block)
        count += len(block)
        if count > max_bytes:
            raise DsrError(
                f"{path}: more than {max_bytes / 2**20:,.4g} MB of text, which is the limit; make it smaller"
            )
        yield block


def _decompressed(path: Path) -> Iterator[bytes]:
    with ExitStack() as files:
        stored = files.enter_context(existing_file(path).open("rb"))
        source: BufferedIOBase = stored
        compression = ""
        for signature, (name, open_compressed) in _COMPRESSIONS.items():
            if re.match(signature, stored.peek(16)):
                source = files.enter_context(open_compressed(stored))  # type: ignore[operator]
                compression = name
        try:
            yield from iter(lambda: source.read(_BLOCK_BYTES), b"")
        except (OSError, EOFError, MemoryError, zlib.error, lzma.LZMAError) as error:
            if not compression:
                raise
            raise DsrError(f"{path}: damaged {compression} file ({error}); copy it again") from None


def _refuse_binary(path: Path, start: bytes) -> None:
    for signature, description in _BINARY_FILES.items():
        if re.match(signature, start, re.DOTALL):
            raise DsrError(f"{path}: not text, but {description}")
