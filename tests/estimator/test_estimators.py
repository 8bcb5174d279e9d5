import pytest
import torch

from dsr.estimator import Mlp, Rnn
from dsr.estimator.gru import run_gru


@pytest.mark.parametrize(
    ("make", "weights"),
    [
        (lambda: Rnn(39, 47, feedback=400), 196_680),
        (lambda: Rnn(39, 139, feedback=300), 149_260),
        (lambda: Mlp(39, 47, hidden=1000), 321_047),  # the paper leaves out the output biases
    ],
)
def test_the_networks_have_the_papers_weight_counts(make, weights):
    assert sum(parameter.numel() for parameter in make().parameters()) == weights


def test_the_recurrent_net_is_one_matrix_applied_frame_by_frame():
    network, frames = Rnn(3, 4, feedback=5, delay=2), torch.randn(8, 3)
    feedback, expected = torch.zeros(5), []
    for frame in [*frames, frames[-1], frames[-1]]:
        output, feedback = network.layer(torch.cat([frame, feedback])).split([4, 5])
        feedback = feedback.sigmoid() - 0.5
        expected.append(output.softmax(dim=0))
    torch.testing.assert_close(network(frames[None])[0], torch.stack(expected[2:]))


def test_the_training_gru_has_the_values_and_gradients_of_torchs():
    gru, frames, memory = torch.nn.GRU(3, 4, batch_first=True), torch.randn(2, 9, 3), torch.randn(2, 4)
    inputs, direction = [frames.requires_grad_(), memory.requires_grad_(), *gru.parameters()], torch.randn(2, 9, 4)
    outputs = run_gru(gru, frames, memory), gru(frames, memory[None])[0]
    torch.testing.assert_close(*outputs)
    torch.testing.assert_close(*(torch.autograd.grad(output, inputs, direction) for output in outputs))
