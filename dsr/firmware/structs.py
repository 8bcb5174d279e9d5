"""The structs of c/src/dsr_model.h, with the same members in the same order. That file says what they mean.

An array, a struct or a tuple of structs stands for a pointer to it, and None for NULL.
"""

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np


@dataclass(frozen=True, eq=False)
class Struct:
    c_name: ClassVar[str]

    def members(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, eq=False)
class Dense(Struct):
    c_name = "dsr_dense"
    rows: int
    columns: int
    weights: np.ndarray
    scales: np.ndarray
    biases: np.ndarray


@dataclass(frozen=True, eq=False)
class LayerNorm(Struct):
    c_name = "dsr_layer_norm"
    gains: np.ndarray
    biases: np.ndarray


@dataclass(frozen=True, eq=False)
class Convolution(Struct):
    c_name = "dsr_convolution"
    bands: int
    channels: int
    taps: int
    kernel: Dense


@dataclass(frozen=True, eq=False)
class Tdnn(Struct):
    c_name = "dsr_tdnn"
    sees_ahead: bool
    norm: LayerNorm | None
    taps: Dense
    merge: Dense | None


@dataclass(frozen=True, eq=False)
class Gru(Struct):
    c_name = "dsr_gru"
    norm: LayerNorm | None
    input: Dense
    recurrent: Dense


@dataclass(frozen=True, eq=False)
class Network(Struct):
    c_name = "dsr_network"
    lookahead: int
    convolutions: tuple[Convolution, Convolution] | None
    project: Dense
    layer_count: int
    layers: tuple[Tdnn, ...]
    gru: Gru
    output_norm: LayerNorm | None
    output: Dense


@dataclass(frozen=True, eq=False)
class FilterBank(Struct):
    c_name = "dsr_filter_bank"
    window: int
    hop: int
    fft_size: int
    bands: int
    taper: np.ndarray
    twiddles: np.ndarray
    reversed: np.ndarray
    first_bins: np.ndarray
    bin_counts: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class GainControl(Struct):
    c_name = "dsr_gain_control"
    pole: float
    first_band: int
    band_count: int
    is_robust: bool


@dataclass(frozen=True, eq=False)
class Normaliser(Struct):
    c_name = "dsr_normaliser"
    means: np.ndarray
    deviations: np.ndarray
    has_running_mean: bool
    pole: float
    prior_frames: float


@dataclass(frozen=True, eq=False)
class Table(Struct):
    c_name = "dsr_table"
    symbols: int
    sums: np.ndarray


@dataclass(frozen=True, eq=False)
class LatentCodec(Struct):
    c_name = "dsr_latent_codec"
    levels: int
    bit_rates: np.ndarray
    gains: np.ndarray
    scale_rows: int
    mean_rows: int
    values: Table
    activity: Table
    mean_weights: np.ndarray
    scale_weights: np.ndarray
    scale_biases: np.ndarray
    start_biases: np.ndarray


@dataclass(frozen=True, eq=False)
class RankedCodec(Struct):
    c_name = "dsr_ranked_codec"
    codebook: Dense | None
    edges: np.ndarray | None
    top: Table
    levels: Table | None
    lower_ranks: Table | None


@dataclass(frozen=True, eq=False)
class FixedCodec(Struct):
    c_name = "dsr_fixed_codec"
    widths: np.ndarray
    sends_floats: bool
    edge_count: int
    edges: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Model(Struct):
    c_name = "dsr_model"
    classes: str
    codec: str
    frame_ms: int
    tag: int
    sample_rate: int
    stride: int
    fields: int
    packet_frames: int
    filter_bank: FilterBank
    gain_control: GainControl | None
    normaliser: Normaliser | None
    network: Network
    latent: LatentCodec | None
    ranked: RankedCodec | None
    fixed: FixedCodec | None
    silent_classes: np.ndarray | None
