"""Exported C clients, built once for all tests."""

import io
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tiny_clients import tiny_client

from dsr.firmware.export import export_c

STRICT = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Wdouble-promotion -Werror"
SANITISERS = "-O1 -fsanitize=address,undefined,float-cast-overflow,float-divide-by-zero -fno-sanitize-recover=all"

_FOLDERS = TemporaryDirectory()


def run(*command, stdin=b"", status=0):
    """Gives the finished process."""
    done = subprocess.run([str(word) for word in command], input=stdin, capture_output=True, timeout=300)
    assert done.returncode == status, done.stdout[-2000:] + done.stderr
    return done


@cache
def exported(kind):
    """The folder of a tiny client, with an `encode` that is built by gcc under the sanitisers."""
    folder = Path(_FOLDERS.name) / kind
    export_c(tiny_client(kind), folder)
    run("make", "-C", folder, "CC=gcc", f"CFLAGS={STRICT} {SANITISERS}")
    return folder


def encode(kind, samples, *options):
    return run(exported(kind) / "encode", *options, stdin=samples.astype("<i2").tobytes()).stdout


def symbols_of(kind, samples, *options):
    text = encode(kind, samples, "--symbols", *options)
    return np.array(text.split(), np.int64).reshape(-1, tiny_client(kind).fields)


def pack(kind, symbols, *options):
    text = io.BytesIO()
    np.savetxt(text, symbols, fmt="%d")
    return run(exported(kind) / "encode", "--from-symbols", *options, stdin=text.getvalue()).stdout


def compile_with(folder, source, output, flags, compiler="gcc"):
    """A program of the tests' own, with a folder's library."""
    sources = [source, *folder.glob("src/*.c")]
    run(compiler, *STRICT.split(), *flags.split(), "-I", folder / "src", *sources, "-lm", "-o", output)
    return output
