import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from dsr import DsrError
from dsr.channel import SplitVq, TopN, Uncoded
from dsr.stage import Stage
from dsr.wire.stream import Packet


def posteriors(frames=50, classes=48):
    return (4 * torch.randn(frames, classes)).softmax(dim=1)


def trained_vq():
    codec = SplitVq(14, iterations=5)
    codec.fit([torch.randn(3000, 14) * torch.arange(1, 15)])
    return codec


@pytest.mark.parametrize(
    ("make", "values", "bits_a_frame"),
    [
        (lambda: TopN(48), posteriors, 44),
        (lambda: TopN(139, curve="log"), lambda: posteriors(classes=139), 52),
        (lambda: TopN(48, n=1, bits=0), posteriors, 6),
        (lambda: Uncoded(48), lambda: torch.randn(50, 48), 48 * 32),
        (trained_vq, lambda: torch.randn(50, 14), 48),
    ],
)
def test_the_layer_gives_what_the_bits_give_and_passes_gradients_straight(make, values, bits_a_frame):
    codec, sent = make(), values().requires_grad_()
    packet = codec.pack(codec.encode(sent.detach()))
    other_end = Stage.from_tree(codec.to_tree())
    received = codec(sent)
    assert len(packet.payload) == -(-50 * bits_a_frame // 8)
    assert other_end.name == codec.name
    assert torch.equal(received, other_end.decode(other_end.unpack(packet)))
    gradient = torch.randn_like(sent)
    received.backward(gradient)
    assert torch.equal(sent.grad, gradient)


def test_only_the_highest_posteriors_arrive():
    sent = posteriors()
    received = TopN(48)(sent)
    kept = sent >= sent.sort(dim=1).values[:, -4:-3]
    assert torch.equal(received > 0, kept)
    assert (received - sent)[kept].abs().max() < 0.15


@pytest.mark.parametrize(("a", "b", "c"), [(31.5, 3.0, 3.0), (-30.5, -5.0, 0.0)])
def test_levels_follow_the_papers_curve(a, b, c):
    x = torch.rand(2000, 1, dtype=torch.float64)
    levels = TopN(1, n=1, a=a, b=b, c=c).encode(x.float())[:, 1]
    assert torch.equal(levels, (a * (b * x[:, 0] - c).exp()).ceil().long() - int(np.ceil(a * np.exp(-c))))


@pytest.mark.parametrize("options", [{}, {"b": 3.0}, {"curve": "log"}])
def test_every_level_is_used_and_decodes_into_its_own_cell(options):
    codec = TopN(1, n=1, **options)
    assert codec.encode(codec.levels[:, None])[:, 1].tolist() == list(range(32))


def test_codecs_that_read_bits_differently_have_different_names():
    assert len({codec.name for codec in (TopN(48), TopN(48, b=2.0), TopN(48, n=3), TopN(65), Uncoded(48))}) == 5


def test_a_packet_with_an_impossible_class_is_refused():
    with pytest.raises(DsrError, match="class or level"):
        TopN(48).unpack(Packet(2, b"\xff" * 11))


def test_split_vq_picks_the_nearest_entry_of_each_codebook():
    codec, values = trained_vq(), torch.randn(200, 14) * torch.arange(1, 15)
    for pair, codebook in enumerate(codec.codebooks.split([64] * 6 + [256])):
        distances = cdist(values[:, 2 * pair : 2 * pair + 2], codebook, "seuclidean", V=codec.deviations[pair] ** 2)
        np.testing.assert_array_equal(codec.encode(values)[:, pair], distances.argmin(axis=1))
    assert ((codec(values) - values).std(dim=0) < 0.25 * values.std(dim=0)).all()
