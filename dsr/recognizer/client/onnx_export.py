"""A chain of torch stages as one ONNX graph of fixed shapes. docs/formats.md says how to run it.

Fixed blocks are what makes a client's bits the same in any chunking: every frame goes through the same arithmetic.
"""

import io
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import onnx
import torch
from torch import Tensor, nn

from dsr.channel import Uncoded
from dsr.errors import DsrError
from dsr.frontend.base import fill_silence
from dsr.recognizer.client.onnx_client import Client
from dsr.recognizer.client.torch_client import TorchClient
from dsr.stage import CausalStage, State
from dsr.wire.payload import payload_to_tree

_BLOCK_WINDOWS = 8  # at least: fewer would spend the time on calls, and more would add delay
_OPSET = 17
_TRACING: dict[str, Any] = {"dynamo": False} if torch.__version__ >= "2.5" else {}  # the exporter that both stacks have


class _StageStep(nn.Module):
    """What `StageStream` does for one stage, in blocks of `frames`, whose input is `late` frames late."""

    def __init__(self, stage: CausalStage, inputs: int, frames: int, late: int) -> None:
        super().__init__()
        # A stage must start with a block, so its input is held back until that is so.
        self.stage, self.frames, self.held = stage, frames, -late % frames
        self.late, self.sees_end = late + self.held, bool(stage.lookahead or stage.stride > 1)
        frame = torch.zeros(1, 1, inputs)
        own = stage.initial_state(frame)
        starts = zip(own, stage.initial_state(frame + 1), strict=True)
        self.restarts = bool(self.late) or any(a.any() or b.any() for a, b in starts)
        self.example = [frame.expand(1, self.held, -1)] * bool(self.held) + [frame] * self.sees_end + list(own)

    def forward(self, frames: Tensor, state: Iterator[Tensor], first: Tensor, end: Tensor) -> tuple[Tensor, State]:
        """`first` is the index of the block's first frame, and `end` the stream's length."""
        kept, first = [], first - self.late
        if self.held:
            frames, held = torch.cat([next(state), frames], dim=1).split([self.frames, self.held], dim=1)
            kept.append(held)
        if self.sees_end:  # beyond it, the last frame stands in
            rows = torch.minimum(torch.arange(1, self.frames + 1), end - first).clamp(min=0)
            frames = torch.cat([next(state), frames], dim=1).index_select(1, rows)
            kept.append(frames[:, -1:])
        own = tuple(next(state) for _ in self.example[len(kept) :])
        if self.restarts:
            fresh = self.stage.initial_state(frames[:, :1])
            own = tuple(torch.where(first <= 0, new, old) for new, old in zip(fresh, own, strict=True))
        frames, own = self.stage.step(frames, own)
        return frames, (*kept, *own)


class _ClientStep(nn.Module):
    def __init__(self, chain: TorchClient) -> None:
        super().__init__()
        self.stride = chain.frame_ms // chain.frontend.frame_ms
        self.block = frames = -(-_BLOCK_WINDOWS // self.stride) * self.stride
        steps, inputs, self.delay = [], chain.frontend.window, 0
        for stage in (chain.frontend, *chain.stages):
            steps.append(_StageStep(stage, inputs, frames, self.delay))
            inputs, frames = stage.outputs, frames // stage.stride
            self.delay = steps[-1].late // stage.stride + stage.lookahead
        self.steps, self.codec = nn.ModuleList(steps), chain.codec
        self.shapes = [tuple(part.shape) for step in steps for part in step.example]
        self.sizes = [part.numel() for step in steps for part in step.example]

    def forward(self, windows: Tensor, first: Tensor, end: Tensor, state: Tensor) -> tuple[Tensor, ...]:
        parts = iter([part.view(shape) for part, shape in zip(state.split(self.sizes), self.shapes, strict=True)])
        frames, kept = fill_silence(windows[None]), []
        for step in self.steps:
            frames, own = step(frames, parts, first, end)
            kept += own
            if (stride := cast(_StageStep, step).stage.stride) > 1:
                first, end = (torch.div(n + stride - 1, stride, rounding_mode="trunc") for n in (first, end))
        symbols = frames[0] if isinstance(self.codec, Uncoded) else self.codec.encode(frames[0])  # ONNX casts no bits
        return symbols, torch.cat([part.flatten() for part in kept]), frames[0] + 0


def export(chain: TorchClient) -> Client:
    tree = chain.to_tree()
    step, file = _ClientStep(TorchClient.from_tree(tree)).eval(), io.BytesIO()
    frontend = chain.frontend
    example = (
        torch.ones(step.block, frontend.window),
        torch.tensor([0]),
        torch.tensor([1]),
        torch.zeros(sum(step.sizes)),
    )
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")  # that shapes become constants, as they are meant to
        torch.onnx.export(
            step,
            example,
            file,  # type: ignore[arg-type]
            input_names=["windows", "first", "end", "state"],
            output_names=["symbols", "next_state", "values"],
            opset_version=_OPSET,
            **_TRACING,
        )
    model = onnx.load_from_string(file.getvalue())
    for name in sorted({"first", "end"} - {entry.name for entry in model.graph.input}):  # unused ones are dropped
        model.graph.input.append(onnx.helper.make_tensor_value_info(name, onnx.TensorProto.INT64, [1]))
    tree["stages"] = [stage.kind for stage in (frontend, *chain.stages, chain.codec)]
    tree["weights"] = sum(weights.numel() for stage in chain.stages for weights in stage.parameters())
    tree["int8"], tree["streams"] = False, chain.stages[-1].streams if chain.stages else 1
    tree["device"] = {
        "sample_rate": frontend.sample_rate,
        "window": frontend.window,
        "hop": frontend.hop,
        "block": step.block,
        "stride": step.stride,
        "delay": step.delay,
        "state": sum(step.sizes),
        "lookahead_ms": chain.lookahead_ms,
        "fields": len(chain.codec.widths),
        "payload": payload_to_tree(chain.codec.payload),
    }
    return Client(tree, model.SerializeToString())


def quantised(client: Client) -> Client:
    """With 8-bit weights in the estimator's fully connected layers. A spectrum spans more, so the front end has not."""
    from onnxruntime.quantization import quantize_dynamic

    if client.tree["int8"] or not client.tree["weights"]:
        raise DsrError("int8: this client has no float weights to shorten; leave the option out")
    model, estimator = onnx.load_from_string(client.graph), len(client.tree["stages"]) - 2
    layers = [node.name for node in model.graph.node if node.name.startswith(f"/steps.{estimator}/")]
    logging.disable(logging.WARNING)  # its advice on preprocessing
    try:
        with TemporaryDirectory() as folder:
            path = Path(folder) / "client.onnx"
            options = {"per_channel": True, "reduce_range": True}  # or sums saturate on CPUs without VNNI
            quantize_dynamic(model, path, ["MatMul"], nodes_to_quantize=layers, **options)
            return Client(client.tree | {"int8": True}, path.read_bytes())
    finally:
        logging.disable(logging.NOTSET)
