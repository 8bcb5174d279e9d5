"""Draws the manual's pictures from the file of measured figures.

Each picture carries a digest of the figures that it shows, by which a test tells whether it is out of date.
"""

import argparse
import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from figures import FILE, Row, load
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsr.integers import ceil_div
from dsr.recognizer.hmm.schemes import SCHEMES
from dsr.wire.link import CONDITIONS

DIGEST_KEY = "Figures"

_DICTATION_FAMILIES = ("dictation-2", "dictation-1", "Codec 2")
_FAR_RIGHT = 14_000  # where the systems with no channel are drawn
_RATE_LINES = {
    "dsr": "dsr",
    "vq": "dsr, posterior VQ",
    "baseline": "the same network behind Codec 2 or Opus",
    "tied": "the papers' tied posteriors",
    "gmm": "the papers' split VQ and Gaussians",
    "sphinx": "stock PocketSphinx behind Codec 2",
}
_WER = "word error rate (%)"

Draw = Callable[[Sequence[Row]], Figure]


def dictation_rates(rows: Sequence[Row]) -> Figure:
    rows = [row for row in rows if "," not in row.name]  # the others are under a link, noise or gain
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    columns = ("bit_rate", "wer", "low", "high")
    for family in _DICTATION_FAMILIES:
        points = sorted([row.values[column] for column in columns] for row in rows if row.name.startswith(family))
        if points:
            bit_rates, wers, lows, highs = np.array(points).T
            axes.errorbar(bit_rates, wers, [wers - lows, highs - wers], marker="o", label=family)
    axes.set(xscale="log", xlabel="payload (bit/s)", ylabel=_WER, ylim=(0, None))
    ticks = [300, 400, 600, 800, 1200]
    axes.set_xticks(ticks, list(map(str, ticks)))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def rate_curve(rows: Sequence[Row]) -> Figure:
    """A row's name starts with that of its line."""
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    for number, (line, label) in enumerate(_RATE_LINES.items()):
        own = [row.values for row in rows if row.name.startswith(f"{line}-")]
        points = sorted((min(values["bit_rate"], _FAR_RIGHT), values["wer"]) for values in own)
        if points:
            style = {"color": f"C{number}", "marker": "osD^vPX"[number], "linewidth": 1.3 if number else 2.8}
            axes.plot(*zip(*points, strict=True), label=label, **style)
    axes.set(xscale="log", xlabel="payload (bit/s)", ylabel=_WER, ylim=(0, None))
    axes.minorticks_off()
    rates = [150, 300, 600, 1200, 2400, 4800]
    axes.set_xticks([*rates, _FAR_RIGHT], [*map(str, rates), "no channel"])
    axes.grid(alpha=0.3)
    figure.legend(frameon=False, loc="outside lower center", ncols=2, fontsize=9)
    return figure


def packet_loss(rows: Sequence[Row]) -> Figure:
    """A panel for each row."""
    figure, panels = _panels(len(rows))
    for axes, row in zip(panels, rows, strict=True):
        for number, scheme in enumerate(SCHEMES):
            keys = [f"{scheme}_{link}" for link in CONDITIONS]
            if keys[0] in row.values:
                means = [row.values[key] for key in keys]
                margins = [row.values[f"{key}_margin"] for key in keys]
                links = [link.upper() for link in CONDITIONS]
                axes.errorbar(links, means, margins, label=scheme, color=f"C{number}", marker=".", capsize=3)
        axes.set(title=row.name, ylabel=_WER)
        axes.legend(frameon=False, fontsize=8)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2)
    lines = ceil_div(count, columns)
    figure = Figure(figsize=(4.5 * columns, 3 * lines), layout="constrained")
    panels = [figure.add_subplot(lines, columns, number + 1) for number in range(count)]
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure, panels


def digest(rows: Sequence[Row]) -> str:
    shown = json.dumps([[row.name, row.values] for row in rows], sort_keys=True)
    return hashlib.sha256(shown.encode()).hexdigest()


def save(draw: Draw, rows: Sequence[Row], path: Path) -> None:
    metadata = {DIGEST_KEY: digest(rows)} if path.suffix == ".png" else None
    draw(rows).savefig(path, dpi=100, metadata=metadata)


@dataclass(frozen=True)
class Picture:
    name: str
    table: str
    draw: Draw

    @property
    def path(self) -> Path:
        return FILE.with_name(self.name)

    def rows(self) -> list[Row]:
        return [row for row in load().values() if row.table == self.table]


PICTURES = (
    Picture("rate-dictation.png", "dictation en", dictation_rates),
    Picture("rate-an4.png", "rate curve an4", rate_curve),
    Picture("loss.png", "loss", packet_loss),
)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    for picture in PICTURES:
        save(picture.draw, picture.rows(), picture.path)


if __name__ == "__main__":
    main()
