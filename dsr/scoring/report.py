"""report.html: one page that needs no other file and no network."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsr.integers import ceil_div
from dsr.scoring.results import Curve, Results
from dsr.scoring.table import interval_text

_MAX_CLASS_LABELS = 50
_LOWEST_POSTERIOR = 1e-4
_MAX_DEVIATIONS = 3

NoiseTable = dict[tuple[str, str], dict[int, float]]
"""For each test set and noise, the WER at each SNR."""


@dataclass(frozen=True)
class Example:
    """One utterance on its way through the channel. `before` and `after` are (frame, class)."""

    id: str
    reference: str
    hypothesis: str
    seconds: float
    classes: Sequence[str]
    before: np.ndarray
    after: np.ndarray


def render_report(results: Results, example: Example, config: str) -> str:
    by_noise: NoiseTable = {}
    for row in results.conditions:
        if row.snr_db is not None:
            by_noise.setdefault((row.set, row.noise), {})[row.snr_db] = row.wer
    curves = {step: curve for step, curve in results.training.curves.items() if curve}

    pictures = {}
    if by_noise:
        pictures["snr"] = wer_by_snr(by_noise)
    if curves:
        pictures["curves"] = learning_curves(curves)
    if len(example.before):
        pictures["example"] = before_and_after(example.before, example.after, example.classes, example.seconds)

    template = files("dsr.scoring").joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        results=results,
        example=example,
        config=config,
        pictures=pictures,
        by_noise=by_noise,
        snrs=sorted({snr for rates in by_noise.values() for snr in rates}, reverse=True),
        interval=interval_text,
    )


class _Plot(NamedTuple):
    x_label: str
    y_label: str
    lines: Mapping[str, str]
    """The label of each metric."""


_PLOTS = (
    _Plot("epoch", "frame error (%)", {"training_frame_error": "training", "frame_error": "development"}),
    _Plot("epoch", "sequence loss per frame", {"training_loss": "training", "sequence_loss": "development"}),
    _Plot("pass", "log likelihood per frame", {"log_likelihood": "training"}),
)


def wer_by_snr(table: NoiseTable) -> str:
    """A panel for each test set, with a line for each noise."""
    sets = list(dict.fromkeys(name for name, _ in table))
    figure, panels = _panels(len(sets), height=3.2, share_y=True)
    for axes, name in zip(panels, sets, strict=True):
        noises = {noise: rates for (test_set, noise), rates in table.items() if test_set == name}
        for noise, rates in noises.items():
            snrs = sorted(rates)
            axes.plot(snrs, [rates[snr] for snr in snrs], marker="o", label=_plain(noise))
        ticks = sorted({snr for rates in noises.values() for snr in rates})
        axes.set(title=_plain(f"set {name}"), xlabel="SNR (dB)", xticks=ticks)
        axes.invert_xaxis()
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    panels[0].set(ylabel="WER (%)", ylim=(0, None))
    return _data_url(figure)


def learning_curves(curves: Mapping[str, Curve]) -> str:
    """A panel for each training step."""
    figure, panels = _panels(len(curves), height=3, share_y=False)
    for axes, (step, curve) in zip(panels, curves.items(), strict=True):
        plot = _plot_for(list(curve[0]))
        for metric, label in plot.lines.items():
            axes.plot(range(1, len(curve) + 1), [row.get(metric, np.nan) for row in curve], marker=".", label=label)
        if len(plot.lines) > 1:
            axes.legend(frameon=False)
        axes.set(title=step, xlabel=plot.x_label, ylabel=plot.y_label)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
    return _data_url(figure)


def _plot_for(metrics: Sequence[str]) -> _Plot:
    """One of `_PLOTS`; failing that, a plot of the losses, or else of all metrics."""
    for plot in _PLOTS:
        if set(plot.lines) <= set(metrics):
            return plot
    losses = [metric for metric in metrics if "loss" in metric]
    lines = {metric: metric.replace("_", " ") for metric in losses or metrics}
    return _Plot("epoch", "loss" if losses else ", ".join(lines.values()), lines)


def before_and_after(before: np.ndarray, after: np.ndarray, classes: Sequence[str], seconds: float) -> str:
    """Both (frame, class). Posteriors get a logarithmic colour scale; features and latents are standardised."""
    are_posteriors = before.min() >= 0 and before.max() <= 1 + 1e-3 and before.sum(axis=1).min() > 0.99
    if are_posteriors:
        unit = "posterior"
        scale: Normalize = LogNorm(_LOWEST_POSTERIOR, 1)
        images = [values.clip(min=_LOWEST_POSTERIOR) for values in (before, after)]
    else:
        unit = "standard deviations"
        scale = Normalize(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        mean = before.mean(axis=0)
        deviation = before.std(axis=0) + 1e-6
        images = [(values - mean) / deviation for values in (before, after)]
    figure, panels = _panels(2, height=6.5, share_y=True)
    extent = (0, seconds, len(classes) - 0.5, -0.5)
    for axes, values, title in zip(panels, images, ("before the channel", "after the channel"), strict=True):
        image = axes.imshow(values.T, aspect="auto", interpolation="nearest", cmap="Blues", norm=scale, extent=extent)
        axes.set(title=title, xlabel="time (s)")
    rows = range(0, len(classes), ceil_div(len(classes), _MAX_CLASS_LABELS))
    panels[0].set_yticks(rows, [_plain(classes[row]) for row in rows], fontsize=7)
    figure.colorbar(image, ax=panels, label=unit, shrink=0.6)
    return _data_url(figure)


def _panels(count: int, height: float, share_y: bool) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, list(figure.subplots(1, count, sharey=share_y, squeeze=False)[0])


def _plain(text: str) -> str:
    """Keeps matplotlib from reading a user's word as a formula."""
    return text.replace("$", r"\$")


def _data_url(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
