"""`python -m dsr.export target=c`: the C library, a model's constants and its conformance vectors, in one folder."""

from pathlib import Path

from dsr.errors import DsrError
from dsr.firmware.c_source import weights_source
from dsr.firmware.conformance import write_vectors
from dsr.firmware.convert import convert
from dsr.firmware.sizes import sizes_header
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.storage import write_file

LIBRARY = Path(__file__).parent / "c"


def export_c(client: OnnxClient, folder: Path) -> None:
    """Write the folder. In one that exists, files of the same names are replaced, and all others stay."""
    try:
        model = convert(client.spec, client.graph)
    except DsrError as reason:
        remedy = "give a `dictation` or `modern` model with float weights, or use client.onnx"
        raise DsrError(f"target=c: the C client cannot run this model, as {reason}; {remedy}") from None
    if folder.exists() and not folder.is_dir():
        raise DsrError(f"out={folder}: not a folder; choose another")
    for source in LIBRARY.rglob("*"):
        if source.is_file():
            write_file(folder / source.relative_to(LIBRARY), source.read_bytes())
    write_file(folder / "src" / "dsr_sizes.h", sizes_header(model))
    write_file(folder / "src" / "dsr_weights.c", weights_source(model))
    write_vectors(client, folder / "conformance")
