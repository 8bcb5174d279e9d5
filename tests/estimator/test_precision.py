"""When training computes in bfloat16."""

import pytest
import torch

from dsr.estimator import ConvGru, cpu_kernels
from dsr.estimator.cpu_kernels import has_bfloat16, using_bfloat16
from dsr.training.core.settings import TrainerSettings


@pytest.mark.parametrize(("precision", "expected"), [("auto", torch.bfloat16), ("32-true", torch.float32)])
def test_the_option_decides(monkeypatch, precision, expected):
    monkeypatch.setattr(cpu_kernels, "CPU_HAS_BFLOAT16", True)
    network = ConvGru(16, 4, channels=2, width=8)
    types = []
    network.project.register_forward_hook(lambda module, inputs, output: types.append(output.dtype))
    with using_bfloat16(TrainerSettings(precision=precision).allows_bfloat16):
        network(torch.randn(1, 6, 16))
    assert types == [expected]


def test_the_cache_tells_processors_apart_only_where_they_compute_differently(monkeypatch):
    inputs = []
    for has_it in (False, True):
        monkeypatch.setattr("dsr.training.core.settings.CPU_HAS_BFLOAT16", has_it)
        inputs.append([TrainerSettings(precision=precision).cache_inputs for precision in ("auto", "32-true")])
    assert [one == other for one, other in zip(*inputs, strict=True)] == [False, True]


@pytest.mark.parametrize(("capability", "expected"), [((7, 5), False), ((8, 0), True)])
def test_a_gpu_that_only_emulates_it_does_not_count(monkeypatch, capability, expected):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: capability)
    with using_bfloat16():
        assert has_bfloat16(torch.device("cuda")) == expected
