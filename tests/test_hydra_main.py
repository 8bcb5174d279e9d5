"""What the Hydra commands make of their command line."""

import argparse
import json
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from dsr.console import Terminated
from dsr.hydra_main import SweepTable, hydra_command
from dsr.training.hybrid.config import ALIASES


@pytest.fixture
def options_of(monkeypatch, tmp_path):
    """The options of each run that the arguments start."""
    monkeypatch.chdir(tmp_path)

    def composed(*arguments, command="train"):
        runs = []
        monkeypatch.setattr("sys.argv", [command, *arguments])
        with pytest.raises(SystemExit) as exit:
            hydra_command(command, lambda options, _: runs.append(options), ALIASES)
        assert exit.value.code == 0
        return runs

    return composed


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_the_fields_names_set_the_released_keys(options_of):
    aliases = ["flat_start.mixtures=7", "sequence_training.qat_epochs=3", "end_to_end.time_masks=0.3"]
    released = ["bootstrap.mixtures=7", "end_to_end.channel_epochs=3", "end_to_end.masked_frames=0.3"]
    assert options_of(*aliases, "augment.factor=9", "codec=adaptive_top_n_300", "out=run") == options_of(
        *released, "augment.copies=9", "codec=runners_up_300", "out=run"
    )


def test_a_users_yaml_may_use_them_and_the_command_line_still_wins(options_of, tmp_path):
    text = "# @package _global_\nsequence_training: {epochs: 5, qat_epochs: 2}\naugment: {factor: 3}\n"
    write(tmp_path / "mine/experiment/own.yaml", text)
    (options,) = options_of("--config-dir", "mine", "experiment=own", "sequence_training.epochs=1")
    assert options["end_to_end"]["epochs"] == 1
    assert options["end_to_end"]["channel_epochs"] == 2
    assert options["augment"]["copies"] == 3
    assert "sequence_training" not in options
    assert "factor" not in options["augment"]


@pytest.mark.parametrize("name", ["clips", "2024", "José's set=1, (b)", "lists/train.csv"])
def test_a_corpus_may_be_given_by_its_path(options_of, tmp_path, name):
    write(tmp_path / name, "")
    (options,) = options_of(f"corpus={name}")
    assert options["corpus"]["_target_"].endswith(".auto")
    assert options["corpus"]["path"] == name


def test_paths_may_be_swept_and_evaluation_takes_one_as_its_test_set(options_of):
    assert [options["corpus"]["path"] for options in options_of("-m", "corpus=./a,./b")] == ["./a", "./b"]
    (options,) = options_of("model=any", "corpus=./a", command="evaluate")
    assert options["corpus"]["test"] == "./a"


@pytest.mark.parametrize("choice", ["an4", "own"])
def test_a_choice_comes_before_a_folder_of_its_name(options_of, tmp_path, choice):
    (tmp_path / choice).mkdir()
    write(tmp_path / "mine/corpus/own.yaml", "_target_: readers.own\n")
    (options,) = options_of("--config-dir", "mine", f"corpus={choice}")
    assert options["corpus"]["_target_"].endswith(f".{choice}")


def test_it_starts_where_argparse_formats_each_help_text_at_once(options_of, monkeypatch):
    """As Python does from 3.14 on."""
    add_argument = argparse.ArgumentParser.add_argument

    def add_checked_argument(parser, *names, **options):
        action = add_argument(parser, *names, **options)
        if action.help and "%" in action.help:
            argparse.HelpFormatter("")._expand_help(action)
        return action

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_checked_argument)
    assert options_of("seed=5")[0]["seed"] == 5


def test_a_stopped_sweep_goes_on_and_gives_a_sweeper_the_development_wers(monkeypatch, tmp_path):
    started, returned = [], []
    monkeypatch.setattr(SweepTable, "on_job_end", lambda _, job_return, **__: returned.append(job_return.return_value))
    monkeypatch.setattr("dsr.hydra_main.sweep.comparison_table", str)
    monkeypatch.setattr("dsr.hydra_main.sweep.Results.from_json", lambda _: None)

    def job(options, _):
        started.append(options["seed"])
        if started == [1, 2]:
            raise Terminated
        results = {"dev_wer": 10.0 * options["seed"]}
        write(Path(options["out"], "config.yaml"), OmegaConf.to_yaml(options))
        write(Path(options["out"], "results.json"), json.dumps(results))
        return results

    def status(seeds):
        monkeypatch.setattr("sys.argv", ["train", "-m", f"seed={seeds}", f"out={tmp_path}"])
        with pytest.raises(SystemExit) as exit:
            hydra_command("train", job)
        return exit.value.code

    assert [status(seeds) for seeds in ("1,2,3", "4,5", "1,2,3", "1,2,3")] == [143, 1, 0, 1]
    assert started == [1, 2, 2, 3]
    assert returned[-3:] == [10, 20, 30]
