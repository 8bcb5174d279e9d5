"""From an exported client to the constants of the C library, or to the reason why it cannot run there."""

import numpy as np

from dsr.errors import DsrError
from dsr.firmware import codecs, features
from dsr.firmware.network import network
from dsr.firmware.structs import Model
from dsr.messages.frame import model_tag
from dsr.messages.pauses import coded_pauses
from dsr.recognizer.client.spec import ClientSpec
from dsr.storage import StageSpec
from dsr.wire.entropy_payload import EntropyPayload
from dsr.wire.fixed_payload import FixedPayload
from dsr.wire.latent_payload import LatentPayload

_NETWORKS = ("conv_gru", "latent_encoder")
_CODECS = ("latent", "runners_up", "posterior_vq", "learned_vq", "top_n", "float32")
# Without deltas and stacking.
_CHAINS = (
    ("gain_control", "latent_encoder"),
    ("robust_gain_control", "latent_encoder"),
    ("gain_control", "conv_gru"),
    ("normaliser", "conv_gru"),
)


def convert(spec: ClientSpec, graph: bytes) -> Model:
    """Raises a `DsrError` whose text is a clause about the model, such as "it has no network"."""
    _check_kinds(spec)
    bank = features.filter_bank(spec)
    scaling, estimator = _trained_stages(spec, graph)
    has_gain_control = scaling.kind != "normaliser"
    if _has_deltas(spec, scaling, bank.bands):
        raise DsrError("its network takes delta features, not the spectra alone")
    payload = spec.payload
    return Model(
        classes=spec.contract.classes,
        codec=spec.contract.codec,
        frame_ms=spec.contract.frame_ms,
        tag=model_tag(spec.contract),
        sample_rate=spec.sample_rate,
        stride=spec.framing.stride,
        fields=spec.fields,
        packet_frames=payload.packet_frames or 0,
        filter_bank=bank,
        gain_control=features.gain_control(scaling, bank.bands) if has_gain_control else None,
        normaliser=None if has_gain_control else features.normaliser(scaling, bank.bands),
        network=network(estimator, bank.bands),
        latent=codecs.latent_codec(spec, payload) if isinstance(payload, LatentPayload) else None,
        ranked=codecs.ranked_codec(spec, payload) if isinstance(payload, EntropyPayload) else None,
        fixed=codecs.fixed_codec(spec, payload) if isinstance(payload, FixedPayload) else None,
        silent_classes=None if isinstance(payload, LatentPayload) else _silent_classes(spec),
    )


def _check_kinds(spec: ClientSpec) -> None:
    frontend, *stages, codec = spec.stage_kinds
    if frontend != "log_mel":
        raise DsrError(f"its front end is {frontend}, not log_mel")
    if not spec.has_network:
        raise DsrError("it sends features, and has no network")
    if stages[-1] not in _NETWORKS:
        raise DsrError(f"its network is {stages[-1]}, not {' or '.join(_NETWORKS)}")
    if tuple(kind for kind in stages if kind not in ("deltas", "stack")) not in _CHAINS:
        raise DsrError(f"its stages are {', '.join(stages)}")
    if codec not in _CODECS:
        raise DsrError(f"its codec is {codec}, not one of {', '.join(_CODECS)}")
    if spec.is_int8:
        raise DsrError("it was exported with int8=true, which dropped the float weights")


def _trained_stages(spec: ClientSpec, graph: bytes) -> tuple[StageSpec, StageSpec]:
    """The gain control or normaliser, and the network."""
    if spec.stages is not None:
        scaling, estimator = (stage for stage in spec.stages if stage.kind not in ("deltas", "stack"))
        return scaling, estimator
    try:
        from dsr.firmware.onnx_stages import stages_of  # here, since a server alone has no onnx
    except ImportError:
        raise DsrError("its weights are only in client.onnx, and the package onnx is not installed") from None
    return stages_of(spec, graph)


def _has_deltas(spec: ClientSpec, scaling: StageSpec, bands: int) -> bool:
    if scaling.kind == "normaliser":
        return len(scaling.weights["mean"]) != bands
    return features.number_option(scaling, "inputs") != bands


def _silent_classes(spec: ClientSpec) -> np.ndarray | None:
    frames = np.arange(len(spec.classes))[:, None]  # one with each class on top
    pauses = coded_pauses(spec.payload, spec.classes, frames)
    return None if pauses is None else pauses.astype(np.uint8)
