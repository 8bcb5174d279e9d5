"""Turns a torch client into an ONNX client, and shortens its weights. `block_step` has the function that is traced."""

import io
import logging
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import onnx
import torch

from dsr.errors import DsrError
from dsr.recognizer.client.block_step import BlockStep
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.client.spec import ClientSpec
from dsr.recognizer.client.torch_client import TorchClient

_OPSET = 17
_TRACING_EXPORTER = {"dynamo": False} if torch.__version__ >= "2.5" else {}  # the one that both stacks have


def export(client: TorchClient) -> OnnxClient:
    # Copies are traced, since those are on the CPU and in evaluation mode.
    stages = [stage.copy() for stage in client.stages]
    step = BlockStep(TorchClient(client.classes, client.frontend.copy(), stages, client.codec.copy())).eval()
    spec = ClientSpec(
        contract=client.contract,
        classes=client.classes,
        sample_rate=client.frontend.sample_rate,
        lookahead_ms=client.lookahead_ms,
        framing=step.framing,
        payload=step.codec.payload,
        fields=len(client.codec.widths),
        stage_kinds=tuple(stage.kind for stage in (client.frontend, *stages, client.codec)),
        weight_count=sum(weights.numel() for stage in client.stages for weights in stage.parameters()),
        streams=client.stages[-1].streams if client.stages else 1,
        frontend=client.frontend.to_spec(),
        codec=client.codec.to_spec(),
        stages=tuple(stage.to_spec() for stage in stages),
        bit_rates=tuple(float(rate) for rate in getattr(client.codec, "bit_rates", ())),
    )
    return OnnxClient(spec, _trace(step, takes_level=bool(spec.bit_rates)))


def _trace(step: BlockStep, takes_level: bool) -> bytes:
    inputs = {
        "windows": torch.ones(step.framing.block, step.framing.window),
        "first": torch.tensor([0]),
        "end": torch.tensor([1]),
        "state": torch.zeros(step.framing.state),
    }
    if takes_level:
        inputs["level"] = torch.tensor([0])
    file = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")  # that shapes become constants, as they are meant to
        torch.onnx.export(
            step,
            tuple(inputs.values()),
            file,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=["symbols", "next_state", "values"],
            opset_version=_OPSET,
            **_TRACING_EXPORTER,  # type: ignore[arg-type]
        )
    model = onnx.load_from_string(file.getvalue())
    # The exporter drops unused inputs, but every client is to be called alike.
    dropped = {"first", "end"} - {entry.name for entry in model.graph.input}
    for name in sorted(dropped):
        model.graph.input.append(onnx.helper.make_tensor_value_info(name, onnx.TensorProto.INT64, [1]))
    return model.SerializeToString()


def quantised(client: OnnxClient) -> OnnxClient:
    """The client with 8-bit weights in the estimator's fully connected layers, and without its float weights.

    The front end stays as it is, since a spectrum spans more than 8 bits.
    """
    from onnxruntime.quantization import quantize_dynamic

    if client.spec.is_int8 or not client.spec.has_network:
        raise DsrError("int8: this client has no float weights to shorten; leave the option out")
    model = onnx.load_from_string(client.graph)
    estimator = len(client.spec.stage_kinds) - 2  # its place in `BlockStep.steps`, which names its nodes
    layers = [node.name for node in model.graph.node if node.name.startswith(f"/steps.{estimator}/")]
    logging.disable(logging.WARNING)  # its advice on preprocessing
    try:
        with TemporaryDirectory() as folder:
            path = Path(folder) / "client.onnx"
            # Without the reduced range, sums saturate on CPUs that lack VNNI.
            quantize_dynamic(model, path, ["MatMul"], per_channel=True, reduce_range=True, nodes_to_quantize=layers)
            return OnnxClient(replace(client.spec, is_int8=True, stages=None), path.read_bytes())
    finally:
        logging.disable(logging.NOTSET)
