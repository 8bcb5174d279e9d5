"""The tables of the C client's quantisers and range codes."""

from dataclasses import replace

import numpy as np

from dsr.errors import DsrError
from dsr.firmware.network import dense
from dsr.firmware.structs import Dense, FixedCodec, LatentCodec, RankedCodec, Table
from dsr.recognizer.client.spec import ClientSpec
from dsr.wire.entropy_payload import EntropyPayload
from dsr.wire.fixed_payload import FixedPayload
from dsr.wire.latent_payload import LatentPayload


def latent_codec(spec: ClientSpec, payload: LatentPayload) -> LatentCodec:
    scale_rows, mean_rows, _ = payload.frequencies.shape
    return LatentCodec(
        levels=len(spec.bit_rates),
        bit_rates=np.array(spec.bit_rates, np.float32),
        gains=_gains(spec.codec.weights["log_gains.knots"], spec.codec.weights["trims"]),
        scale_rows=scale_rows,
        mean_rows=mean_rows,
        values=_table(payload.frequencies),
        activity=_table(payload.activity),
        mean_weights=_narrowed(payload.mean_weights, np.int16),
        scale_weights=_narrowed(payload.scale_weights, np.int16),
        scale_biases=_narrowed(payload.scale_bias, np.int16),
        start_biases=_narrowed(payload.start_bias, np.int16),
    )


def ranked_codec(spec: ClientSpec, payload: EntropyPayload) -> RankedCodec:
    weights = spec.codec.weights
    top = _table(payload.leaders)
    if "directions" in weights:
        codebook = _unit_rows(weights["directions"], -weights["costs"] if "costs" in weights else None)
        return RankedCodec(codebook, edges=None, top=top, levels=None, lower_ranks=None)
    return RankedCodec(None, weights["edges"], top, _table(payload.levels), _table(payload.followers))


def fixed_codec(spec: ClientSpec, payload: FixedPayload) -> FixedCodec:
    edges = spec.codec.weights.get("edges", np.zeros(0))
    return FixedCodec(
        widths=np.array(payload.widths, np.uint8),
        sends_floats=spec.codec.kind == "float32",
        edge_count=len(edges),
        edges=edges if len(edges) else None,
    )


def _gains(knots: np.ndarray, trims: np.ndarray) -> np.ndarray:
    """(level, latent), as `LatentQuantiser` interpolates them between its knots (knot, latent)."""
    levels = np.linspace(0, 1, len(trims))
    log_gains = [np.interp(levels, np.linspace(0, 1, len(knots)), latent) for latent in knots.T]
    return np.exp(np.transpose(log_gains) + trims[:, None]).astype(np.float32)


def _unit_rows(directions: np.ndarray, biases: np.ndarray | None) -> Dense:
    """Rounding changes a row's length by more than the cosines of close entries differ, so the scales restore it."""
    layer = dense(directions, biases)
    lengths = np.linalg.norm(layer.weights[: layer.rows], axis=1).clip(min=1)
    return replace(layer, scales=(1 / lengths).astype(np.float32))


def _table(frequencies: np.ndarray) -> Table:
    """From frequencies (..., symbol), whose other axes make up the context."""
    sums = np.insert(frequencies.cumsum(axis=-1, dtype=np.int64), 0, 0, axis=-1)
    return Table(frequencies.shape[-1], _narrowed(sums, np.uint16))


def _narrowed(values: np.ndarray, dtype: type[np.integer]) -> np.ndarray:
    narrowed = values.astype(dtype)
    if (narrowed != values).any():
        raise DsrError("its codec's tables need more than 16 bits")
    return narrowed
