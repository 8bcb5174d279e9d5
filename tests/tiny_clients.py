"""Untrained clients of every structure that the C library runs. Their sizes are no multiples of its blocks."""

from functools import cache

import torch

from dsr.channel import AdaptiveTopN, LearnedVq, PosteriorVq, TopN, Uncoded
from dsr.channel.latent_quantiser import LatentQuantiser
from dsr.estimator import ConvGru
from dsr.estimator.latent_encoder import LatentEncoder
from dsr.firmware.conformance import speech_like_samples
from dsr.firmware.network import dense
from dsr.frontend import Deltas, LogMel, Normaliser, Stack
from dsr.frontend.base import fill_silence
from dsr.frontend.gain_control import GainControl, RobustGainControl
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.client.torch_client import TorchClient
from dsr.stage import StageStream

CLASSES = ("<sil>.1", "<sp>", *"ABCDEFGHI")
POSTERIOR_CODECS = {
    "runners_up": lambda frame_ms: AdaptiveTopN(len(CLASSES), frame_ms, n=5),
    "learned_vq": lambda frame_ms: LearnedVq(len(CLASSES), frame_ms, 100, entries=18),
    "posterior_vq": lambda frame_ms: PosteriorVq(len(CLASSES), frame_ms, entries=18),
    "top_n": lambda frame_ms: TopN(len(CLASSES), n=3, bits=3),
    "float32": lambda frame_ms: Uncoded(len(CLASSES)),
}
KINDS = ("latent", *POSTERIOR_CODECS)


@cache
def tiny_client(kind):
    with torch.random.fork_rng():
        torch.manual_seed(1)
        if kind.endswith("latent"):
            is_newer = kind != "latent"
            sizes = {"latents": 7, "width": 22, "bottleneck": 13, "layers": 3, "lookahead": 2}
            return export(dictation(RobustGainControl if is_newer else GainControl, **sizes, gated=is_newer))
        return export(modern(kind))


@torch.no_grad()
def dictation(gain_control=GainControl, **sizes):
    frontend = LogMel(16000, 64)
    encoder = LatentEncoder(256, **sizes)
    stages = [gain_control(64), Stack(64, 4), _randomised(encoder)]
    gate, encoder.gate = encoder.gate, None
    encoder.output.bias -= _outputs(frontend, stages)[:5].mean(dim=0)  # so that digital silence is a pause
    encoder.gate = gate
    codec = LatentQuantiser(encoder.outputs, 40, levels=5)
    for parameter in codec.prior.parameters():
        parameter += 0.2 * torch.randn_like(parameter)
    codec.trims += torch.linspace(-0.5, 0.5, 5)
    codec.activity.copy_(torch.tensor([[900, 100], [50, 950], [400, 600]]))
    return TorchClient(tuple(map(str, range(encoder.outputs))), frontend, stages, codec)


@torch.no_grad()
def modern(kind, window=0):
    """`top_n` differs in all else that a config can change."""
    is_odd = kind == "top_n"
    frontend = LogMel(16000, 27) if is_odd else LogMel(8000, 32)
    stride = 1 if is_odd else 3
    deltas = Deltas(frontend.modelled, window)
    normaliser = Normaliser(deltas.outputs, frontend.outputs, not is_odd, 200.0, 15.0, frontend.level)
    normaliser.fit([_outputs(frontend, [deltas])])
    if kind == "runners_up":  # as in `english`
        normaliser = GainControl(frontend.outputs)
    network = ConvGru(stride * deltas.outputs, len(CLASSES), stride, 5, 18, layers=3, lookahead=0 if is_odd else 2)
    stacks = [Stack(deltas.outputs, stride)] if stride > 1 else []
    stages = [deltas, normaliser, *stacks, _randomised(network)]
    codec = POSTERIOR_CODECS[kind](10 * stride)
    posteriors = _outputs(frontend, stages)
    codec.fit([posteriors], [posteriors])
    if kind.endswith("_vq"):
        codec.directions.copy_(torch.nn.functional.normalize(_in_8_bits(codec.directions.detach())))
    return TorchClient(CLASSES, frontend, stages, codec)


def _in_8_bits(matrix):
    """So that any difference in C is a fault rather than rounding."""
    layer = dense(matrix.numpy())
    return torch.from_numpy(layer.weights[: layer.rows, : layer.columns] * layer.scales[:, None])


def _randomised(network):
    for parameter in network.parameters():
        if parameter.dim() == 1:
            parameter += 0.3 * torch.randn_like(parameter)
        else:
            matrix = torch.randn_like(parameter).flatten(1) / parameter[0].numel() ** 0.5
            parameter.copy_(_in_8_bits(matrix).view_as(parameter))
    return network.eval()


def _outputs(frontend, stages):
    samples = torch.from_numpy(speech_like_samples(frontend.sample_rate) / 32768).float()
    return StageStream([frontend, *stages]).push(fill_silence(frontend.windows(samples[None])), last=True)[0]
