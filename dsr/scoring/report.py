"""report.html: one page that needs no other file and no network."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2
import numpy as np

from dsr.scoring import figures
from dsr.scoring.table import interval_text
from dsr.storage import Tree


@dataclass(frozen=True)
class Example:
    """One utterance on its way through the channel. `before` and `after` are (frame, class)."""

    id: str
    said: str
    heard: str
    seconds: float
    classes: Sequence[str]
    before: np.ndarray
    after: np.ndarray


def render_report(results: Tree, example: Example, config: str) -> str:
    noisy = [row for row in results["conditions"] if row["snr_db"] is not None]
    by_noise: dict[tuple[str, str], dict[int, float]] = {}
    for row in noisy:
        by_noise.setdefault((row["set"], row["noise"]), {})[row["snr_db"]] = row["wer"]
    curves = {stage: rows for stage, rows in results.get("curves", {}).items() if rows}
    pictures = {
        "snr": noisy and figures.wer_by_snr(noisy),
        "curves": curves and figures.learning_curves(curves),
        "example": len(example.before)
        and figures.before_and_after(example.before, example.after, example.classes, example.seconds),
    }
    template = files("dsr.scoring").joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        results=results,
        example=example,
        config=config,
        pictures=pictures,
        by_noise=by_noise,
        snrs=sorted({row["snr_db"] for row in noisy}, reverse=True),
        interval=interval_text,
    )
