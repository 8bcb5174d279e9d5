"""A model with 8-bit weights, for a folder of a quarter of the size. It still computes in floats."""

from dataclasses import replace

import numpy as np
import onnx
from onnx import helper, numpy_helper

from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.hmm.server import HmmServer
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.torch_backend import TorchBackend
from dsr.storage.int8_weights import SMALL, dequantise_weights, in_8_bits, quantise_weights

_ROUNDING = 1e-5  # of the largest weight


def compact_client(client: OnnxClient) -> OnnxClient:
    """With its network's matrices rounded to 8 bits, and held so in the graph."""
    if not client.spec.has_network or client.spec.stages is None:
        raise DsrError("compact: this client has no float weights to shorten; export it from its checkpoint")
    rounded = replace(
        client.spec, stages=tuple(dequantise_weights(quantise_weights(stage)) for stage in client.spec.stages)
    )
    client = export(TorchClient.from_spec(rounded))
    return OnnxClient(client.spec, _with_8_bit_constants(client.graph))


def compact_server(server: Server) -> Server:
    """With its tied posteriors' weights in 8 significant bits, which compress well."""
    if not isinstance(server, HmmServer) or server.tables.stages.acoustic.kind != "tied":
        return server
    stages = server.tables.stages
    weights = stages.acoustic.weights
    acoustic = replace(stages.acoustic, weights=weights | {"logits": _coarse(weights["logits"])})
    backend = TorchBackend.from_spec(replace(stages, acoustic=acoustic), "cpu")
    tables = ScoringTables.from_backend(backend, server.tables.source)
    return replace(
        server, tables=tables if tables.mixtures is None else replace(tables, mixtures=_coarse(tables.mixtures))
    )


def _coarse(values: np.ndarray) -> np.ndarray:
    mantissas, exponents = np.frexp(values)
    return np.ldexp((mantissas * 256).round() / 256, exponents).astype(values.dtype)


def _with_8_bit_constants(graph: bytes) -> bytes:
    """Each constant that 8 bits can hold becomes bytes times steps. onnxruntime multiplies them out as it loads."""
    model = onnx.load_from_string(graph)
    for constant in list(model.graph.initializer):
        name = constant.name
        found = _exact_form(numpy_helper.to_array(constant))
        if found:
            model.graph.initializer.remove(constant)
            model.graph.initializer.append(numpy_helper.from_array(found[0], f"{name}:bytes"))
            model.graph.initializer.append(numpy_helper.from_array(found[1], f"{name}:steps"))
            cast = helper.make_node("Cast", [f"{name}:bytes"], [f"{name}:floats"], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, helper.make_node("Mul", [f"{name}:floats", f"{name}:steps"], [name]))
            model.graph.node.insert(0, cast)
    return model.SerializeToString()


def _exact_form(array: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Its bytes and steps. Tracing transposes some matrices, so each axis is tried."""
    if array.dtype != np.float32 or array.size <= SMALL:
        return None
    for axis in range(array.ndim):
        numbers, steps = in_8_bits(array, axis)
        if steps.size < array.size // 4 and abs(numbers * steps - array).max() <= _ROUNDING * abs(array).max():
            return numbers, steps
    return None
