"""The report's pictures, each as a PNG in a data URL."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsr.storage import Tree

_MAX_CLASS_LABELS = 50


def wer_by_snr(conditions: Sequence[Tree]) -> str:
    """A panel for each test set, with a line for each noise."""
    noisy = [row for row in conditions if row["snr_db"] is not None]
    sets = list(dict.fromkeys(row["set"] for row in noisy))
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panels = figure.subplots(1, len(sets), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, sets, strict=True):
        rows = [row for row in noisy if row["set"] == name]
        for noise in dict.fromkeys(row["noise"] for row in rows):
            points = sorted((row["snr_db"], row["wer"]) for row in rows if row["noise"] == noise)
            axes.plot(*zip(*points, strict=True), marker="o", label=_plain(noise))
        axes.set(title=f"set {name}", xlabel="SNR (dB)", xticks=sorted({row["snr_db"] for row in rows}))
        axes.invert_xaxis()
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    panels[0].set(ylabel="WER (%)", ylim=(0, None))
    return _data_url(figure)


def learning_curves(curves: dict[str, Sequence[Tree]]) -> str:
    """A panel for each stage: the network's frame error, and the HMMs' log likelihood."""
    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, (stage, rows) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        steps = range(1, len(rows) + 1)
        if "frame_error" in rows[0]:
            for key, label in (("training_frame_error", "training"), ("frame_error", "development")):
                axes.plot(steps, [row[key] for row in rows], marker=".", label=label)
            axes.set(xlabel="epoch", ylabel="frame error (%)")
            axes.legend(frameon=False)
        elif "sequence_loss" in rows[0]:
            for key, label in (("training_loss", "training"), ("sequence_loss", "development")):
                axes.plot(steps, [row[key] for row in rows], marker=".", label=label)
            axes.set(xlabel="epoch", ylabel="sequence loss a frame")
            axes.legend(frameon=False)
        else:
            axes.plot(steps, [row["log_likelihood"] for row in rows], marker=".")
            axes.set(xlabel="pass", ylabel="log likelihood a frame")
        axes.set_title(stage)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
    return _data_url(figure)


def before_and_after(before: np.ndarray, after: np.ndarray, classes: Sequence[str], seconds: float) -> str:
    """Both (frame, class). Posteriors get a logarithmic colour scale; features are standardised."""
    if before.min() >= 0:
        norm, unit = LogNorm(1e-4, 1), "posterior"
        images = [values.clip(min=1e-4) for values in (before, after)]
    else:
        norm, unit = None, "standard deviations"
        images = [
            ((values - before.mean(axis=0)) / (before.std(axis=0) + 1e-6)).clip(-3, 3) for values in (before, after)
        ]
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, squeeze=False)[0]
    for axes, values, title in zip(panels, images, ("before the channel", "after the channel"), strict=True):
        extent = (0, seconds, len(classes) - 0.5, -0.5)
        image = axes.imshow(values.T, aspect="auto", interpolation="nearest", cmap="Blues", norm=norm, extent=extent)
        axes.set(title=title, xlabel="time (s)")
    rows = range(0, len(classes), -(-len(classes) // _MAX_CLASS_LABELS))
    panels[0].set_yticks(rows, [_plain(classes[row]) for row in rows], fontsize=7)
    figure.colorbar(image, ax=panels, label=unit, shrink=0.6)
    return _data_url(figure)


def _plain(text: str) -> str:
    """Keeps matplotlib from reading a user's word as a formula."""
    return text.replace("$", r"\$")


def _data_url(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
