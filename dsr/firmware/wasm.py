"""The C library as WebAssembly: how dsr.wasm is built, and a model as the bytes of its memory."""

import hashlib
import struct
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from dsr.firmware.sizes import Sizes
from dsr.firmware.structs import Model, Struct

_PACKAGE = Path(__file__).parent
MODULE = _PACKAGE / "web" / "dsr.wasm"
MODEL_ADDRESS = 1 << 20
"""Where a model's image goes. The module's stack and variables lie below."""
LARGEST = Sizes(
    window=400,
    fft_size=512,
    bands=64,
    stride=16,
    convolution_inputs=1024,
    map_values=8192,
    layers=32,
    width=1024,
    rows=4096,
    columns=4096,
    fields=2048,
    frame_bytes=8192,
    margin_frames=24,
)
"""What the one module has room for."""

_WORD_BYTES = 4
_FLAGS = (
    *("--target=wasm32-wasi", "-std=c99", "-O2", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-nostartfiles"),
    f"-Wl,--no-entry,--strip-all,--stack-first,--initial-memory={MODEL_ADDRESS}",
)


def build_module() -> bytes:
    """Needs clang, lld and wasi-libc. The module ends with `sources_note`, and the compiler's version."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "dsr_sizes.h").write_text(LARGEST.defines())
        includes = [f"-I{folder}", f"-I{_PACKAGE / 'c' / 'src'}"]
        sources = [path for path in _sources() if path.suffix == ".c"]
        subprocess.run(["clang", *_FLAGS, *includes, *sources, "-o", folder / "dsr.wasm"], check=True)
        return (folder / "dsr.wasm").read_bytes() + sources_note() + compiler_note()


def sources_note() -> bytes:
    """A section with the hash of all that the module is made from, by which a stale one is known."""
    digest = hashlib.sha256(f"{_FLAGS} {LARGEST}".encode())
    for path in _sources():
        digest.update(path.read_text().encode())
    return _custom_section("sources", digest.hexdigest())


def compiler_note() -> bytes:
    version = subprocess.run(["clang", "--version"], capture_output=True, text=True, check=True).stdout
    return _custom_section("compiler", version.splitlines()[0][:100])


def memory_image(model: Model) -> bytes:
    """The model as a C compiler would lay it out at `MODEL_ADDRESS`. Every member of a struct is one word."""
    image = bytearray()
    _append(model, image)
    return bytes(image)


def _append(value: object, image: bytearray) -> int:
    """Adds what a pointer points to, and gives its address."""
    start = len(image)
    if isinstance(value, np.ndarray | str):
        image += value.tobytes() if isinstance(value, np.ndarray) else value.encode() + b"\0"
        image += bytes(-len(image) % _WORD_BYTES)
    elif isinstance(value, Struct | tuple):
        structs = value if isinstance(value, tuple) else (value,)
        members = [member for each in structs for member in each.members().values()]
        image += bytes(_WORD_BYTES * len(members))
        for index, member in enumerate(members):
            offset = start + _WORD_BYTES * index
            image[offset : offset + _WORD_BYTES] = _word(member, image)
    return MODEL_ADDRESS + start


def _word(member: object, image: bytearray) -> bytes:
    if isinstance(member, float):
        return struct.pack("<f", member)
    if isinstance(member, int):
        return struct.pack("<i", member)
    return struct.pack("<I", 0 if member is None else _append(member, image))


def _sources() -> list[Path]:
    return [_PACKAGE / "web" / "glue.c", *sorted((_PACKAGE / "c" / "src").glob("*.[ch]"))]


def _custom_section(name: str, text: str) -> bytes:
    """Both are short enough for lengths of one byte."""
    content = bytes([len(name)]) + name.encode() + text.encode()
    return bytes([0, len(content)]) + content
