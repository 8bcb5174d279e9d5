"""RPROP's step rule, after Riedmiller and Braun."""

import pytest
import torch
from torch import nn

from dsr.training.core.optim import make_optimizer


def moves(name, gradients):
    """How far each gradient moves one weight, in units of the first step."""
    network = nn.Linear(1, 1, bias=False).double()
    optimizer = make_optimizer(name, network, 0.01, 0.0)
    distances = []
    for gradient in gradients:
        before = network.weight.item()
        network.weight.grad = torch.full_like(network.weight, gradient)
        optimizer.step()
        distances.append((network.weight.item() - before) / 0.01)
    return distances


def test_a_step_grows_while_the_sign_holds_and_halves_after_a_rest_when_it_turns():
    assert moves("batch_rprop", [5, 1e-3, 70, -2, -2, -2]) == pytest.approx([-1, -1.2, -1.44, 0, 0.72, 0.864])


def test_the_bounded_steps_stay_within_a_factor_of_three_and_the_plain_ones_do_not():
    steady = [1] * 15
    turning = [1, -1, -1] + [1, 1, -1, -1] * 3
    assert moves("rprop", steady)[-1] == pytest.approx(-3)
    assert moves("rprop", turning)[-1] == pytest.approx(1)
    assert moves("batch_rprop", steady)[-1] == pytest.approx(-(1.2**14))
    assert moves("batch_rprop", turning)[-1] == pytest.approx(0.5**7)
