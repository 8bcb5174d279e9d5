"""Reads a `modern` client's stages back from its ONNX graph, for model folders that hold them nowhere else.

Tracing drops the names of most matrices, so nodes are told apart by their stage, their operator and their order.
"""

import numpy as np
import onnx

from dsr.errors import DsrError
from dsr.recognizer.client.spec import ClientSpec
from dsr.storage import StageSpec


class _Graph:
    def __init__(self, graph: bytes) -> None:
        model = onnx.load_from_string(graph)
        self._nodes = model.graph.node
        self._constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
        for node in self._nodes:
            if node.op_type == "Constant":
                self._constants[node.output[0]] = onnx.numpy_helper.to_array(node.attribute[0].t)
            elif node.op_type == "Identity" and node.input[0] in self._constants:  # equal weights are stored once
                self._constants[node.output[0]] = self._constants[node.input[0]]

    def operands(self, stage: int, operator: str) -> list[list[np.ndarray]]:
        """The constant float inputs of each such node that has any."""
        found = []
        for node in self._nodes:
            if node.op_type == operator and node.name.startswith(f"/steps.{stage}/"):
                constants = [self._constants[name] for name in node.input if name in self._constants]
                found.append([constant for constant in constants if constant.dtype == np.float32])
        return [constants for constants in found if constants]


def stages_of(spec: ClientSpec, graph_bytes: bytes) -> tuple[StageSpec, StageSpec]:
    """The normaliser and the network, with the options that the C client needs."""
    graph = _Graph(graph_bytes)
    lookahead = spec.lookahead_ms // spec.contract.frame_ms
    try:
        normaliser = _normaliser(graph, spec.stage_kinds.index("normaliser"))
        return normaliser, _conv_gru(graph, spec.stage_kinds.index("conv_gru"), lookahead)
    except (ValueError, IndexError):
        raise DsrError("its weights cannot be read from client.onnx, though they can from its checkpoint") from None


def _normaliser(graph: _Graph, stage: int) -> StageSpec:
    [[mean]] = graph.operands(stage, "Sub")
    [deviation] = [divisor for [divisor] in graph.operands(stage, "Div") if divisor.shape == mean.shape]
    recursions = graph.operands(stage, "MatMul")
    options: dict[str, object] = {"running_mean": bool(recursions), "static": len(mean), "level": []}
    if recursions:
        pole = float(recursions[0][0][0, 0])
        priors = graph.operands(stage, "Add")  # an addition of 0 is not traced
        options["memory_frames"] = pole / (1 - pole)
        options["prior_frames"] = float(priors[-1][0]) if priors else 0.0
        options["level"] = np.flatnonzero(graph.operands(stage, "Mul")[0][0]).tolist()
    return StageSpec("normaliser", options, {"mean": mean, "deviation": deviation})


def _conv_gru(graph: _Graph, stage: int, lookahead: int) -> StageSpec:
    matrices = graph.operands(stage, "MatMul")
    layers = len(matrices) - 2
    linear_names = ["project", *(f"delays.{layer}.taps" for layer in range(layers)), "output.2"]
    norm_names = [*(f"delays.{layer}.norm" for layer in range(layers)), "output.0"]
    norm_names.insert(layers // 2, "before_gru")

    pairs = dict(zip(["spectral.0", "spectral.2"], graph.operands(stage, "Conv"), strict=True))
    pairs.update(zip(norm_names, graph.operands(stage, "LayerNormalization"), strict=True))
    for name, [matrix], [bias] in zip(linear_names, matrices, graph.operands(stage, "Add"), strict=True):
        pairs[name] = [matrix.T, bias]
    weights = {}
    for name, [weight, bias] in pairs.items():
        weights[f"{name}.weight"] = weight
        weights[f"{name}.bias"] = bias

    [[from_input, from_past, biases]] = graph.operands(stage, "GRU")
    input_bias, past_bias = np.split(biases[0], 2)
    weights["gru.weight_ih_l0"] = _in_torch_order(from_input[0])
    weights["gru.weight_hh_l0"] = _in_torch_order(from_past[0])
    weights["gru.bias_ih_l0"] = _in_torch_order(input_bias)
    weights["gru.bias_hh_l0"] = _in_torch_order(past_bias)
    return StageSpec("conv_gru", {"layers": layers, "lookahead": lookahead}, weights)


def _in_torch_order(gates: np.ndarray) -> np.ndarray:
    update, reset, candidate = np.split(gates, 3)
    return np.concatenate([reset, update, candidate])
