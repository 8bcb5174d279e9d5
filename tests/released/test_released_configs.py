"""Every config group, choice, key, default and `_target_` of release 0.1.0."""

import inspect
from itertools import zip_longest

import pytest
from hydra import compose, initialize_config_module
from hydra.utils import get_object
from omegaconf import OmegaConf
from release import assert_includes, flattened, recorded

CONFIGS = recorded("configs")


def composed(command, *overrides):
    with initialize_config_module("dsr.configs", version_base="1.3"):
        config = compose(command, list(overrides), return_hydra_config=True)
    values = OmegaConf.to_container(config)
    hydra = values.pop("hydra")
    return flattened(values | {"hydra": {"sweeper": {"params": hydra["sweeper"]["params"]}}})


def with_targets_imported(values):
    """A class may move, as long as its released path leads to it."""
    return {key: get_object(value) if key.endswith("_target_") and value else value for key, value in values.items()}


def assert_keeps(actual, expected):
    released = {key: value for key, value in actual.items() if key in expected}
    assert_includes(with_targets_imported(released), with_targets_imported(expected))


def choices_side_by_side():
    """The nth choice of every group in one composition, since composing is slow."""
    for command, groups in CONFIGS["groups"].items():
        columns = [[(group, choice) for choice in choices] for group, choices in groups.items()]
        for number, row in enumerate(zip_longest(*columns)):
            yield pytest.param(command, dict(filter(None, row)), id=f"{command} {number}")


@pytest.mark.parametrize("command", ["train", "evaluate", "export"])
def test_each_command_keeps_its_keys_and_defaults(command):
    assert_keeps(composed(command), CONFIGS["defaults"][command])


@pytest.mark.parametrize(("command", "chosen"), list(choices_side_by_side()))
def test_each_choice_keeps_its_keys_and_defaults(command, chosen):
    actual = composed(command, *(f"{group}={choice}" for group, choice in chosen.items()))
    for group, choice in chosen.items():
        assert_keeps(actual, CONFIGS["groups"][command][group][choice])


@pytest.mark.parametrize("override", CONFIGS["overlays"])
def test_each_experiment_and_sweep_sets_what_it_set(override):
    actual = composed("train", override)
    untouched = {key: value for key, value in CONFIGS["defaults"]["train"].items() if key in actual}
    assert_keeps(actual, untouched | CONFIGS["overlays"][override])


@pytest.mark.parametrize("path", CONFIGS["targets"])
def test_each_target_imports_and_takes_its_arguments(path):
    signature = inspect.signature(get_object(path))
    signature.bind_partial(**dict.fromkeys(CONFIGS["targets"][path]))
