"""The manual's tables agree with the file of measured figures."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from dsr import DsrError

figures = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "benchmarks" / "figures.py")))

PAGE = """Before.

<!-- figures: recipes | {wer:.1f}% | * | {bit_rate:,} -->
| experiment | WER | paper | bit/s |
|---|---|---|---|
| `first` | 1.0% | 9.9 | 17 |

After.
"""


def row(name, **values):
    return figures.Row("recipes", name, values, "a command", "0123abc", "a processor")


@pytest.mark.parametrize("page", figures.pages(), ids=lambda page: f"{page.parent.name}/{page.name}")
def test_a_pages_tables_hold_the_recorded_figures(page):
    text = page.read_text(encoding="utf-8")
    assert figures.with_figures(text, figures.load()) == text, "run `python scripts/benchmarks/figures.py tables`"
    assert text.count("<!-- figures:") == len(figures._TABLE.findall(text))


def test_a_table_gets_the_last_recorded_figures_and_keeps_its_other_cells(tmp_path):
    file = tmp_path / "figures.json"
    for recorded in (row("first", wer=3, bit_rate=5), row("second", wer=4), row("first", wer=2.46, bit_rate=4400)):
        figures.store(recorded, file)
    assert len(json.loads(file.read_text())["rows"]) == 2
    assert figures.with_figures(PAGE, figures.load(file)) == PAGE.replace("1.0% | 9.9 | 17", "2.5% | 9.9 | 4,400")


def test_a_figure_that_was_not_measured_cannot_stand_in_a_table():
    assert "| `first` | 1.0% | 9.9 | |\n" in figures.with_figures(PAGE, {("recipes", "first"): row("first", wer=1)})
    with pytest.raises(DsrError, match="has no row first"):
        figures.with_figures(PAGE, {})


def test_a_sweeps_rows_are_named_by_its_values_and_set_against_the_first(python_m, small, tmp_path):
    result = python_m("dsr.train", "-m", *small, "topology=monophone", "acoustic=tied,fixed", f"out={tmp_path}")
    assert result.status == 0, result.err
    rows = figures.rows_of_sweep(tmp_path)
    assert list(rows) == ["tied", "fixed"]
    assert "difference" not in rows["tied"]
    assert rows["fixed"]["difference"] == pytest.approx(rows["fixed"]["wer"] - rows["tied"]["wer"], abs=0.02)
    assert rows["fixed"]["difference_low"] <= rows["fixed"]["difference"] <= rows["fixed"]["difference_high"]
