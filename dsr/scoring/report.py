"""report.html: one page that needs no other file and no network."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2
import numpy as np

from dsr.scoring import figures
from dsr.scoring.results import Results
from dsr.scoring.table import interval_text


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
    by_noise: figures.NoiseTable = {}
    for row in results.conditions:
        if row.snr_db is not None:
            by_noise.setdefault((row.set, row.noise), {})[row.snr_db] = row.wer
    curves = {step: curve for step, curve in results.training.curves.items() if curve}

    pictures = {}
    if by_noise:
        pictures["snr"] = figures.wer_by_snr(by_noise)
    if curves:
        pictures["curves"] = figures.learning_curves(curves)
    if len(example.before):
        pictures["example"] = figures.before_and_after(example.before, example.after, example.classes, example.seconds)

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
