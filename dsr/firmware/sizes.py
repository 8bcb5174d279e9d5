"""The lengths of the arrays in the C client's state, which the generated dsr_sizes.h gives to the library."""

import math
from dataclasses import asdict, dataclass

from dsr.firmware.structs import Dense, Model
from dsr.integers import ceil_div
from dsr.messages.pauses import MARGIN_MS

_MOST_BYTES_PER_SYMBOL = 2  # a frequency of 1 in a total of under 2 ** 16


@dataclass(frozen=True)
class Sizes:
    window: int
    fft_size: int
    bands: int
    stride: int
    convolution_inputs: int
    map_values: int
    layers: int
    width: int
    rows: int
    columns: int
    fields: int
    frame_bytes: int
    """The most that a frame can add to a payload."""
    margin_frames: int

    @classmethod
    def of(cls, model: Model) -> "Sizes":
        network = model.network
        convolutions = network.convolutions
        matrices = _matrices(model)
        return cls(
            window=model.filter_bank.window,
            fft_size=model.filter_bank.fft_size,
            bands=model.filter_bank.bands,
            stride=model.stride,
            convolution_inputs=convolutions[0].bands * convolutions[0].channels if convolutions else 1,
            map_values=convolutions[1].bands * convolutions[1].channels if convolutions else 1,
            layers=network.layer_count,
            width=network.project.rows,
            rows=max(matrix.weights.shape[0] for matrix in matrices),
            columns=max(matrix.weights.shape[1] for matrix in matrices),
            fields=model.fields,
            frame_bytes=_frame_bytes(model),
            margin_frames=ceil_div(MARGIN_MS, model.frame_ms),
        )

    def defines(self) -> str:
        return "".join(f"#define DSR_{name.upper()} {size}\n" for name, size in asdict(self).items())


def sizes_header(model: Model) -> str:
    """The text of dsr_sizes.h."""
    rates = ""
    if model.latent:
        rates = f"{math.ceil(model.latent.bit_rates[0])} to {100 * math.ceil(model.latent.bit_rates[-1] / 100)}"
    return (
        "/* Written by `python -m dsr.export target=c`, for the model in dsr_weights.c. */\n"
        "#ifndef DSR_SIZES_H\n"
        "#define DSR_SIZES_H\n\n"
        f"#define DSR_SAMPLE_RATE {model.sample_rate}\n"
        f"#define DSR_PACKET_FRAMES {model.packet_frames}\n"
        f'#define DSR_BIT_RATES "{rates}"\n\n'
        f"{Sizes.of(model).defines()}\n"
        "#endif\n"
    )


def _matrices(model: Model) -> list[Dense]:
    network = model.network
    matrices: list[Dense | None] = [network.project, network.gru.input, network.output]
    matrices += [convolution.kernel for convolution in network.convolutions or ()]
    for layer in network.layers:
        matrices += [layer.taps, layer.merge]
    if model.ranked:
        matrices.append(model.ranked.codebook)
    return [matrix for matrix in matrices if matrix]


def _frame_bytes(model: Model) -> int:
    if model.fixed:
        return ceil_div(int(model.fixed.widths.sum()), 8)
    return _MOST_BYTES_PER_SYMBOL * model.fields + 1  # the range coder rounds each share down a little
