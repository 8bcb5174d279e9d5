"""Tries users' own stages before training, so that none is exported as something else than it trained as."""

import torch
from torch import Tensor

from dsr.channel import Codec, Uncoded
from dsr.channel.layer import learning_weights
from dsr.console import log
from dsr.errors import DsrError
from dsr.frontend import Stack
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.client.torch_client import TorchClient
from dsr.stage import CausalStage, Stage, StageStream
from dsr.training.hybrid.components import Components

_TRIAL_SECONDS = 1
_CHUNK_FRAMES = 3
_TOLERANCE = 0.003  # of how far the output moves from frame to frame
_ROUNDING = 1e-5  # of the output's size


def check_own_stages(trial: Components) -> None:
    """Refuse stages that are stored, streamed or exported otherwise than they are trained."""
    setup = trial.setup
    if setup.client:
        return
    sections: dict[str, Stage] = {"frontend": setup.frontend, "codec": trial.codec}
    if trial.network:
        sections |= {"deltas": setup.deltas, "normaliser": setup.normaliser, "estimator": trial.network.estimator}
    own = {section: stage for section, stage in sections.items() if not type(stage).__module__.startswith("dsr.")}
    for section, stage in own.items():
        if "kind" not in vars(type(stage)):
            raise DsrError(f"{section}: {type(stage).__name__} cannot be stored; decorate it with dsr.stage.register")
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.manual_seed(0)
        if own.keys() - {"codec"}:
            _check_client(trial)
        if "codec" in own:
            _check_codec(trial)


def _check_client(trial: Components) -> None:
    setup = trial.setup
    frontend = setup.frontend.copy()
    chain: dict[str, CausalStage] = {"frontend": frontend}
    if trial.network:
        chain |= {"deltas": setup.deltas.copy(), "normaliser": setup.normaliser.copy()}
        chain["stride"] = Stack(setup.deltas.outputs, setup.stride)
        chain["estimator"] = trial.merged(trial.network.estimator).copy()
    count = _TRIAL_SECONDS * frontend.sample_rate
    samples = 0.1 * torch.randn(count) * torch.linspace(0, 20, count).sin().exp()

    frames = frontend.windows(samples[None])
    for section, stage in chain.items():
        for weights in stage.parameters():
            if not weights.any():  # they would hide what lies before them
                weights.normal_(std=0.1)
        stream = StageStream([stage])
        chunks = [stream.push(chunk) for chunk in frames.split(_CHUNK_FRAMES, dim=1)]
        streamed = torch.cat([*chunks, stream.push(frames[:, :0], last=True)], dim=1)
        frames = stage(frames)
        if _differ(streamed[0], frames[0]):
            raise DsrError(
                f"{section}: {type(stage).__name__} gives other values chunk by chunk, as a client runs it, than on "
                "a whole utterance; carry its past in its state, and look no further ahead than its `lookahead`"
            )

    _, *stages = chain.values()
    try:
        exported = export(TorchClient(trial.classes, frontend, stages, Uncoded(len(trial.classes))))
    except RuntimeError as error:
        raise DsrError(f"the client cannot be exported to ONNX: {str(error).splitlines()[0]}") from None
    if _differ(torch.from_numpy(exported.values(samples.numpy())), frames[0]):
        raise DsrError(
            "the client gives other values as an ONNX graph than in torch; "
            "let no Python branch or number in your stages depend on a tensor's values"
        )


def _check_codec(trial: Components) -> None:
    codec = trial.codec.copy()
    name = type(codec).__name__
    values = (3 * torch.randn(1, 64, len(trial.classes))).softmax(dim=2)
    if type(codec).forward is not Codec.forward and _differ(codec(values)[0], codec.decode(codec.encode(values))[0]):
        raise DsrError(f"codec: {name}'s forward must give the values of decode(encode(x)) in evaluation mode")

    setup = trial.setup
    if not setup.trains_hmms or type(codec).fit is not Codec.fit:
        return
    learning = learning_weights(codec, len(trial.classes)) if setup.config.sequence_training.qat_epochs else []
    idle = [key for key, weights in codec.named_parameters() if weights.requires_grad and key not in learning]
    if idle:
        log.warning(
            "codec: nothing trains %s of %s. Set end_to_end.channel_epochs, and give them a gradient in `forward`.",
            ", ".join(idle),
            name,
        )


def _differ(found: Tensor, expected: Tensor) -> bool:
    """Compare two outputs (frame, value) by more than rounding."""
    if found.shape != expected.shape:
        return True
    allowed = _TOLERANCE * expected.std(dim=0).max() + _ROUNDING * expected.abs().max()
    return bool((found - expected).abs().max() > allowed)
