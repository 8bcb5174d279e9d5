"""The manual's tables and pictures agree with the file of measured figures."""

import json
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest
from matplotlib.image import imread
from PIL import Image

from dsr import DsrError

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[1] / "scripts" / "benchmarks")
    figures = import_module("figures")
    pictures = import_module("pictures")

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


@pytest.mark.parametrize("picture", pictures.PICTURES, ids=lambda picture: picture.name)
def test_a_picture_shows_the_recorded_figures(picture, tmp_path):
    first, *others = rows = picture.rows()
    with Image.open(picture.path) as image:
        assert image.text[pictures.DIGEST_KEY] == pictures.digest(rows), "run `python scripts/benchmarks/pictures.py`"

    changed = [replace(first, values={key: value + 1 for key, value in first.values.items()}), *others]
    assert pictures.digest(changed) != pictures.digest(rows)
    pictures.save(picture.draw, rows, tmp_path / picture.name)
    assert imread(tmp_path / picture.name).shape == imread(picture.path).shape


def test_every_picture_but_the_screenshot_is_drawn_from_the_figures():
    found = set(figures.FILE.parent.glob("*.png"))
    assert found == {figures.FILE.with_name("page.png"), *(picture.path for picture in pictures.PICTURES)}


def test_a_table_gets_the_last_recorded_figures_and_keeps_its_other_cells(tmp_path):
    file = tmp_path / "figures.json"
    for recorded in (row("first", wer=3, bit_rate=5), row("second", wer=4), row("first", wer=2.46, bit_rate=4400)):
        figures.store(recorded, file)
    assert len(json.loads(file.read_text())["rows"]) == 2
    assert figures.with_figures(PAGE, figures.load(file)) == PAGE.replace("1.0% | 9.9 | 17", "2.5% | 9.9 | 4,400")


def test_a_line_can_name_its_own_table():
    page = PAGE.replace("figures: recipes", "figures: *").replace("`first`", "`recipes`: `first`")
    assert "| `recipes`: `first` | 2.0% |" in figures.with_figures(page, {("recipes", "first"): row("first", wer=2)})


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
    assert rows["fixed"]["difference_test"] == rows["fixed"]["difference"]
