"""Makes the client for the page of `dsr serve`. This needs neither torch nor onnxruntime."""

from dataclasses import asdict
from pathlib import Path

from dsr.errors import DsrError
from dsr.firmware.convert import convert
from dsr.firmware.sizes import Sizes
from dsr.firmware.structs import Model
from dsr.firmware.wasm import LARGEST, MODEL_ADDRESS, MODULE, memory_image
from dsr.recognizer.base import Server
from dsr.recognizer.client.spec import ClientSpec
from dsr.recognizer.model import ModelName, find_half, read_client
from dsr.runtime.page_client import NoPage, PageClient, PageModel

_PACKET_MS = 240  # for a codec that has no length of its own


def page_client(model: ModelName, server: Server) -> PageClient | NoPage:
    """It never raises for a model's client, which a server can do without."""
    if not find_half(model, "client"):
        return NoPage("its folder holds the server alone, and the page runs the client; serve the whole model")
    try:
        spec, graph = read_client(model)
    except (DsrError, OSError):  # the text would show strangers this machine's paths
        return NoPage("the model's client cannot be read; `dsr info MODEL` says why")
    if spec.contract != server.contract:
        return NoPage("the model's client does not match its server; export the model again")
    try:
        converted = convert(spec, graph)
        _check_size(converted)
    except DsrError as reason:
        return NoPage(f"the page cannot run this model's client, as {reason}; use `dsr stream`")
    folder = Path(model).resolve()
    name = folder.parent.name if folder.name == "model" else folder.name
    return client_of(name, spec, converted, takes_grammar="grammar" in getattr(server, "option_names", ()))


def client_of(name: str, spec: ClientSpec, model: Model, takes_grammar: bool) -> PageClient:
    rows = len(spec.classes)
    levels = 0
    if model.ranked:
        rows = model.ranked.top.symbols
        levels = model.ranked.levels.symbols if model.ranked.levels else 0
    if model.fixed:
        levels = model.fixed.edge_count + 1
    page_model = PageModel(
        name=name,
        contract=spec.contract,
        sample_rate=spec.sample_rate,
        packet_frames=model.packet_frames or max(1, _PACKET_MS // model.frame_ms),
        bit_rates=spec.bit_rates,
        codec=spec.codec.kind,
        fields=spec.fields,
        rows=rows,
        levels=levels,
        address=MODEL_ADDRESS,
        takes_grammar=takes_grammar,
    )
    return PageClient(page_model, MODULE.read_bytes(), memory_image(model))


def _check_size(model: Model) -> None:
    limits = asdict(LARGEST)
    for name, size in asdict(Sizes.of(model)).items():
        if size > limits[name]:
            raise DsrError(f"it is too large ({name.replace('_', ' ')}: {size}, over {limits[name]})")
