"""Whisper's encoder and decoder as ONNX graphs with 8-bit products, built from its weights when it is loaded.

Keys and values are (head, position, channel) in the encoder and the cross-attention, and have a first axis of
hypotheses in the decoder's self-attention. Each attention over the audio is a *site*, named after its layer.
"""

from collections.abc import Sequence

import numpy as np
import onnx
import onnxruntime
from onnx import TensorProto, helper

from dsr.recognizer.whisper.weights import Weights

_OPSET = 17
_IR_VERSION = 8
_CONTRIBUTED = "com.microsoft"
_CONTRIBUTED_OPERATORS = ("MatMulIntegerToFloat", "Gelu", "FusedMatMul")
_LARGEST_INLINE_BYTES = 1024


def encoder_session(weights: Weights, threads: int) -> onnxruntime.InferenceSession:
    """Build the encoder, which attends to the positions that it is given and to kept ones.

    Inputs: `spectra` (1, band, 2 * position + 1); `positions` (position, width), their encodings; for each site
    `SITE/kept_keys` and `SITE/kept_values`; for the encoder's sites `SITE/bias` (head, 1, position + kept).
    Outputs: for each site `SITE/keys` and `SITE/values`, the kept ones last.
    """
    graph = _Graph(weights)
    hidden = graph.input("spectra")
    for name, stride in (("encoder/conv1", 1), ("encoder/conv2", 2)):
        kernel = graph.floats(f"{name}/weight"), graph.floats(f"{name}/bias")
        hidden = graph.op("Gelu", graph.op("Conv", hidden, *kernel, pads=[1, 0], strides=[stride]))
    hidden = graph.op("Transpose", graph.op("Squeeze", hidden, graph.integers(0)))
    hidden = graph.op("Add", hidden, graph.input("positions"))

    def with_kept(site: str, keys: str, values: str) -> list[str]:
        return [
            graph.output(f"{site}/{name}", graph.op("Concat", new, graph.input(f"{site}/kept_{name}"), axis=1))
            for name, new in (("keys", keys), ("values", values))
        ]

    for layer in weights.layers("encoder"):
        block = f"{layer}/self_attention"
        queries, keys, values = graph.heads(graph.linear(graph.norm(hidden, block), f"{block}/linear_0"), 3)
        keys, values = with_kept(layer, keys, values)
        mixed, _ = graph.attend(queries, keys, values, graph.input(f"{layer}/bias"))
        hidden = graph.op("Add", hidden, graph.linear(graph.merged(mixed), f"{block}/linear_1"))
        hidden = graph.feed_forward(hidden, f"{layer}/ffn")
    encoded = graph.norm(hidden, "encoder")
    for layer in weights.layers("decoder"):
        with_kept(layer, *graph.heads(graph.linear(encoded, f"{layer}/attention/linear_1"), 2))
    return graph.session(threads)


def decoder_session(
    weights: Weights, alignment_heads: Sequence[Sequence[int]], threads: int
) -> onnxruntime.InferenceSession:
    """Build the decoder, which takes some more tokens of each hypothesis.

    Inputs: `embedded` (hypothesis, token, width); `mask` (token, past + token); `scored`, the indices of the tokens
    whose results are wanted; for each layer `LAYER/past_keys`, `LAYER/past_values`, and its site's `LAYER/keys`,
    `LAYER/values` and `LAYER/bias`.
    Outputs: `logits` (hypothesis, scored, vocabulary); `attention` (hypothesis, alignment head, token, position);
    then each layer's self-attention keys and values.
    """
    graph = _Graph(weights, batched=True)
    hidden, mask = graph.input("embedded"), graph.input("mask")
    caches, attention = [], []
    for number, layer in enumerate(weights.layers("decoder")):
        block = f"{layer}/self_attention"
        queries, keys, values = graph.heads(graph.linear(graph.norm(hidden, block), f"{block}/linear_0"), 3)
        keys = graph.op("Concat", graph.input(f"{layer}/past_keys"), keys, axis=2)
        values = graph.op("Concat", graph.input(f"{layer}/past_values"), values, axis=2)
        caches += [keys, values]
        mixed, _ = graph.attend(queries, keys, values, mask)
        hidden = graph.op("Add", hidden, graph.linear(graph.merged(mixed), f"{block}/linear_1"))

        block = f"{layer}/attention"
        (queries,) = graph.heads(graph.linear(graph.norm(hidden, block), f"{block}/linear_0"), 1)
        mixed, shares = graph.attend(queries, *(graph.input(f"{layer}/{name}") for name in ("keys", "values", "bias")))
        if heads := [head for in_layer, head in alignment_heads if in_layer == number]:
            attention.append(graph.op("Gather", shares, graph.integers(*heads), axis=1))
        hidden = graph.op("Add", hidden, graph.linear(graph.merged(mixed), f"{block}/linear_2"))
        hidden = graph.feed_forward(hidden, f"{layer}/ffn")
    hidden = graph.op("Gather", hidden, graph.input("scored", TensorProto.INT64), axis=1)
    graph.output("logits", graph.linear(graph.norm(hidden, "decoder"), "decoder/projection", bias=False))
    graph.output("attention", graph.op("Concat", *attention, axis=1))
    for number, cache in enumerate(caches):
        graph.output(f"cache_{number}", cache)
    return graph.session(threads)


class _Graph:
    """A graph under construction. Its methods take and give the names of tensors."""

    def __init__(self, weights: Weights, batched: bool = False) -> None:
        self._weights = weights
        self._batch = [0] if batched else []
        self._nodes: list[onnx.NodeProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._constants: dict[str, np.ndarray] = {}
        self._step = self.constant(np.array(1 / 127, np.float32))
        self._zero_point = self.constant(np.array(128, np.uint8))
        self._smallest_peak = self.constant(np.array(1e-12, np.float32))

    def input(self, name: str, kind: int = TensorProto.FLOAT) -> str:
        self._inputs.append(helper.make_tensor_value_info(name, kind, None))
        return name

    def output(self, name: str, tensor: str) -> str:
        self._nodes.append(helper.make_node("Identity", [tensor], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, None))
        return name

    def constant(self, array: np.ndarray) -> str:
        name = f"constant_{len(self._constants)}"
        self._constants[name] = array
        return name

    def integers(self, *values: int) -> str:
        return self.constant(np.array(values, np.int64))

    def floats(self, name: str) -> str:
        return self.constant(self._weights.floats(name))

    def op(self, operator: str, *inputs: str, **attributes: object) -> str:
        return self._node(operator, inputs, 1, attributes)[0]

    def norm(self, hidden: str, block: str) -> str:
        gain, offset = self.floats(f"{block}/layer_norm/gamma"), self.floats(f"{block}/layer_norm/beta")
        return self.op("LayerNormalization", hidden, gain, offset)

    def linear(self, hidden: str, name: str, bias: bool = True) -> str:
        """Each position is rounded to 8 bits with a step of its own, since a few are far larger than the rest."""
        matrix, steps = self._weights.bytes_and_steps(f"{name}/weight")
        peaks = self.op("Max", self.op("ReduceMax", self.op("Abs", hidden), axes=[-1]), self._smallest_peak)
        rounded = self.op("QuantizeLinear", self.op("Div", hidden, peaks), self._step, self._zero_point)
        factors = rounded, self.op("Transpose", self.constant(matrix)), self._step, self.constant(steps)
        product = self.op("Mul", self.op("MatMulIntegerToFloat", *factors, self._zero_point), peaks)
        return self.op("Add", product, self.floats(f"{name}/bias")) if bias else product

    def feed_forward(self, hidden: str, block: str) -> str:
        expanded = self.op("Gelu", self.linear(self.norm(hidden, block), f"{block}/linear_0"))
        return self.op("Add", hidden, self.linear(expanded, f"{block}/linear_1"))

    def heads(self, hidden: str, parts: int) -> list[str]:
        """(..., position, parts * width) to that many of (..., head, position, channel)."""
        shape = self.integers(*self._batch, 0, parts * self._weights.heads, -1)
        by_head = self._swap(self.op("Reshape", hidden, shape))
        return self._node("Split", [by_head], parts, {"axis": len(self._batch)}) if parts > 1 else [by_head]

    def merged(self, by_head: str) -> str:
        """(..., head, position, channel) to (..., position, width)."""
        return self.op("Reshape", self._swap(by_head), self.integers(*self._batch, 0, -1))

    def attend(self, queries: str, keys: str, values: str, bias: str) -> tuple[str, str]:
        """The mixed values, and each key's share in them."""
        scale = (self._weights.width / self._weights.heads) ** -0.5
        scores = self.op("FusedMatMul", queries, keys, transB=1, alpha=scale)
        shares = self.op("Softmax", self.op("Add", scores, bias))
        return self.op("MatMul", shares, values), shares

    def session(self, threads: int) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
        options.enable_mem_pattern = False  # every message has another length
        options.log_severity_level = 3
        # Large arrays go past protobuf, which would copy them twice and holds 2 GB at most.
        large = {name: array for name, array in self._constants.items() if array.nbytes > _LARGEST_INLINE_BYTES}
        values = [onnxruntime.OrtValue.ortvalue_from_numpy(array) for array in large.values()]
        options.add_external_initializers(list(large), values)
        constants = [
            _placeholder(name, array) if name in large else onnx.numpy_helper.from_array(array, name)
            for name, array in self._constants.items()
        ]
        graph = helper.make_graph(self._nodes, "whisper", self._inputs, self._outputs, constants)
        opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid(_CONTRIBUTED, 1)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        session = onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
        session.borrowed = values  # ONNX Runtime does not promise to copy them
        return session

    def _swap(self, tensor: str) -> str:
        return self.op("Transpose", tensor, perm=[0, 2, 1, 3] if self._batch else [1, 0, 2])

    def _node(self, operator: str, inputs: Sequence[str], count: int, attributes: dict) -> list[str]:
        outputs = [f"{operator}_{len(self._nodes)}_{number}" for number in range(count)]
        domain = _CONTRIBUTED if operator in _CONTRIBUTED_OPERATORS else ""
        self._nodes.append(helper.make_node(operator, inputs, outputs, domain=domain, **attributes))
        return outputs


def _placeholder(name: str, array: np.ndarray) -> TensorProto:
    kind = helper.np_dtype_to_tensor_dtype(array.dtype)
    tensor = TensorProto(name=name, data_type=kind, dims=array.shape, data_location=TensorProto.EXTERNAL)
    tensor.external_data.add(key="location", value="memory")
    return tensor
