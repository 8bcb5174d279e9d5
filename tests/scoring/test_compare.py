"""`dsr compare`, on runs whose errors are known."""

import csv
import json

import numpy as np
import pytest

from dsr.scoring.results import Results, TrainingSummary
from dsr.scoring.table import paired_difference
from dsr.scoring.wer import weighted_rate

ERRORS = np.random.default_rng(0).integers(4, size=200)


def write_run(folder, errors, config="", overrides=None, prefix="clip"):
    counts = {f"{prefix}{number}": (int(wrong), 10) for number, wrong in enumerate(errors)}
    wer, interval = weighted_rate([(1.0, counts)])
    test = {"sets": {}, "subsets": {}, "conditions": [], "confusions": [], "headline": {"test": 1.0}}
    results = Results(
        *(wer, 10 * len(errors), interval, "corpus", "builtin", {}, [], 300, 320),
        **test,
        recordings={"test": counts},
        training=TrainingSummary(dev_wer=wer + 1),
    )
    folder.mkdir(parents=True)
    (folder / "results.json").write_text(json.dumps(results.to_json()))
    (folder / "config.yaml").write_text(f"out: {folder}\n{config}")
    if overrides:
        (folder / "sweep-job.json").write_text(json.dumps({"overrides": overrides}))
    return results


@pytest.fixture
def compare(dsr):
    def rows(*arguments):
        result = dsr("compare", *arguments, "--format", "json")
        assert result.status == 0, result.err
        return json.loads(result.out)

    return rows


@pytest.fixture
def sweep(tmp_path):
    """With n=1, each recording has one more error, and its seeds add 0, 1 and 2 more."""
    for number, (n, seed) in enumerate((n, seed) for n in (4, 1) for seed in range(3)):
        config = f"seed: {seed}\ncodec: {{n: {n}}}"
        errors = ERRORS + (1 + seed) * (n == 1)
        write_run(tmp_path / "sweep" / str(number), errors, config, [f"+codec.n={n}", f"seed={seed}", "stride=3"])
    return tmp_path / "sweep"


def test_two_runs_get_the_intervals_of_a_sweeps_table(compare, tmp_path):
    first = write_run(tmp_path / "a", ERRORS, "stride: 1")
    second = write_run(tmp_path / "b", ERRORS + (np.arange(200) % 5 == 0), "stride: 3")
    baseline, other = compare(tmp_path / "a", tmp_path / "b")
    difference, interval = paired_difference(second, first)
    assert (baseline["name"], other["name"], baseline["difference"]) == ("stride=1", "stride=3", None)
    assert other["difference"] == pytest.approx(difference)
    assert other["difference_interval"] == pytest.approx(interval, abs=0.1)
    assert other["interval"] == pytest.approx(second.interval, abs=0.2)


def test_seeds_are_averaged_and_their_spread_widens_the_interval(compare, sweep):
    assert len(compare(sweep)) == 6
    four, one = compare(sweep, "--over", "seed")
    assert (four["name"], one["name"], one["runs"]) == ("+codec.n=4", "+codec.n=1", 3)
    assert (one["difference"], one["deviation"], one["dev_wer"] - one["wer"]) == pytest.approx((20, 10, 1))
    assert one["difference_interval"] == [10, 30]
    assert compare(sweep, "--over", "seed", "--baseline", sweep / "4")[0]["difference"] == pytest.approx(-20)


def test_runs_on_other_speech_are_neither_paired_nor_averaged(dsr, compare, tmp_path):
    write_run(tmp_path / "a", ERRORS, "seed: 0")
    write_run(tmp_path / "b", ERRORS, "seed: 1", prefix="other")
    assert [row["difference"] for row in compare(tmp_path)] == [None, None]
    assert "other speech" in dsr("compare", tmp_path, "--over", "seed").error


def test_tables_keep_names_as_text_and_a_plot_is_drawn(dsr, sweep, tmp_path):
    def table(*options):
        return dsr("compare", sweep, "--over", "seed", *options).out

    assert "+20.0 (+10.0 to +30.0)" in table("--plot", tmp_path / "plot.svg")
    assert "+codec.n=1" in (tmp_path / "plot.svg").read_text()
    _, row = csv.DictReader(table("--format", "csv").splitlines())
    assert (row["name"], row["difference_high"]) == ("'+codec.n=1", "30.00")
    assert r"dev WER \% & WER \%" in table("--format", "latex")


def test_mistakes_are_named(dsr, sweep, tmp_path):
    assert "no results.json" in dsr("compare", tmp_path / "nowhere").error
    assert "no run has that option" in dsr("compare", sweep, "--over", "sead").error
    assert "holds 6 systems" in dsr("compare", sweep, "--baseline", sweep).error
    assert ".pdf, .svg or .png" in dsr("compare", sweep, "--plot", "plot.doc").error
    for content in ("{", "{}", "[]"):
        (sweep / "0" / "results.json").write_text(content)
        assert "damaged" in dsr("compare", sweep).error
