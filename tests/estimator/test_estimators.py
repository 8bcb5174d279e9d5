import pytest
import torch

from dsr.estimator import Mlp, Rnn
from dsr.estimator.cpu_kernels import ByteDropout, run_gru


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
    network = Rnn(3, 4, feedback=5, delay=2)
    frames = torch.randn(8, 3)
    feedback = torch.zeros(5)
    expected = []
    for frame in [*frames, frames[-1], frames[-1]]:
        output, feedback = network.layer(torch.cat([frame, feedback])).split([4, 5])
        feedback = feedback.sigmoid() - 0.5
        expected.append(output.softmax(dim=0))
    torch.testing.assert_close(network(frames[None])[0], torch.stack(expected[2:]))


def test_the_training_gru_has_the_values_and_gradients_of_torchs():
    gru = torch.nn.GRU(3, 4, batch_first=True)
    frames = torch.randn(2, 9, 3, requires_grad=True)
    hidden = torch.randn(2, 4, requires_grad=True)
    ours = run_gru(gru, frames, hidden)
    torchs, _ = gru(frames, hidden[None])
    torch.testing.assert_close(ours, torchs)
    inputs = [frames, hidden, *gru.parameters()]
    direction = torch.randn(2, 9, 4)
    gradients = torch.autograd.grad(ours, inputs, direction)
    torch.testing.assert_close(gradients, torch.autograd.grad(torchs, inputs, direction))


def test_byte_dropout_drops_its_share_and_keeps_the_mean():
    ones = torch.ones(50_001)
    dropped = ByteDropout(0.25)(ones)
    assert (dropped == 0).float().mean() == pytest.approx(0.25, abs=0.01)
    assert dropped.mean() == pytest.approx(1, abs=0.01)
    assert torch.equal(ByteDropout(0.25).eval()(ones), ones)
