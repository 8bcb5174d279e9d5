"""The channel layer's gradients."""

import pytest
import torch
from own_stages import Codebook

from dsr import DsrError
from dsr.acoustic import TiedPosteriors
from dsr.channel import AdaptiveTopN, Channel, LearnedVq, PosteriorVq, TopN
from dsr.channel.layer import learning_weights


@pytest.fixture
def tied():
    tied = TiedPosteriors(6, 6)
    tied.logits.data.copy_(20 * torch.eye(6))
    return tied


@pytest.fixture
def posteriors():
    return torch.randn(2, 5, 6).softmax(dim=2).requires_grad_()


def gradient(scores, of):
    direction = torch.randn(scores.shape, generator=torch.Generator().manual_seed(0))
    return torch.autograd.grad(scores, of, direction, retain_graph=True)[0]


def test_by_default_the_scores_are_the_servers_and_the_networks_gradient_is_the_uncoded_one(tied, posteriors):
    codec = TopN(6, n=1)
    scores = Channel(codec)(posteriors).through(tied)
    servers = tied(codec.decode(codec.encode(posteriors)))
    torch.testing.assert_close(scores, servers)
    torch.testing.assert_close(gradient(scores, tied.logits), gradient(servers, tied.logits))
    torch.testing.assert_close(gradient(scores, posteriors), gradient(tied(posteriors), posteriors))
    straight = Channel(codec, "straight_through")(posteriors).through(tied)
    assert gradient(straight, posteriors).norm() > 100 * gradient(scores, posteriors).norm()


def test_a_codecs_own_gradient_is_the_one_that_is_used(tied, posteriors):
    class Reversed(TopN):
        def forward(self, values):
            return super().forward(2 * values.detach() - values)

    own, straight = (Channel(Reversed(6), name)(posteriors).through(tied) for name in ("auto", "straight_through"))
    assert gradient(own, posteriors).any()
    torch.testing.assert_close(gradient(own, posteriors), -gradient(straight, posteriors))


@pytest.mark.parametrize("name", ["auto", "uncoded", "noise", "straight_through", "codec"])
def test_a_codecs_weights_learn_under_every_estimator(tied, posteriors, name):
    codec = Codebook(6, entries=4)
    scores = Channel(codec, name)(posteriors).through(tied)
    torch.testing.assert_close(gradient(scores, codec.logits), gradient(tied(codec(posteriors)), codec.logits))
    assert gradient(scores, codec.logits).any()
    assert learning_weights(codec, 6) == ["logits"]


@pytest.mark.parametrize("kind", [AdaptiveTopN, PosteriorVq, LearnedVq])
def test_the_soft_estimator_takes_the_gradient_of_a_stand_in_that_is_near_what_is_received(tied, posteriors, kind):
    codec = kind(6, 30, bit_rate=400, **({} if kind is AdaptiveTopN else {"entries": 16}))
    frames = (2 * torch.randn(2000, 6)).softmax(dim=1)
    codec.fit([frames], [frames])
    scores = Channel(codec, "soft")(posteriors).through(tied)
    torch.testing.assert_close(scores, tied(codec.decode(codec.encode(posteriors))))
    torch.testing.assert_close(gradient(scores, posteriors), gradient(tied(codec.relaxed(posteriors)), posteriors))
    assert (codec.relaxed(frames) - codec(frames)).abs().sum(dim=1).mean() < 0.25


def test_the_noise_estimator_takes_the_gradient_between_what_was_sent_and_what_came(posteriors):
    received, surrogate = Channel(TopN(6, n=1), "noise")(posteriors)
    shares = ((surrogate - posteriors) / (received - posteriors)).detach()
    assert -0.01 < shares.min() < 0.2 < 0.8 < shares.max() < 1.01
    torch.testing.assert_close(gradient(surrogate, posteriors), gradient(1 * posteriors, posteriors))


def test_a_learned_quantiser_lowers_its_bits_by_their_gradient_and_then_meets_its_rate_again():
    frames = (2 * torch.randn(500, 6)).softmax(dim=1).repeat_interleave(3, dim=0)
    codec = LearnedVq(6, 30, bit_rate=80, entries=16)
    codec.fit([frames], [frames])

    def rate():
        return codec.payload.bits_per_frame([codec.encode(frames).numpy()]) / 0.03

    assert rate() == pytest.approx(72, rel=0.05)
    assert learning_weights(codec, 6) == ["directions", "logits"]
    optimizer = torch.optim.Adam(codec.parameters(), 0.01)
    for _ in range(20):
        optimizer.zero_grad()
        codec.expected_bits(frames[None]).mean().backward()
        optimizer.step()
    assert rate() < 68
    learned = codec.directions.detach().clone()
    codec.refit([frames], [frames])
    assert rate() == pytest.approx(72, rel=0.05)
    assert torch.equal(codec.directions, learned)


def test_an_unknown_estimator_is_refused():
    with pytest.raises(DsrError, match="TopN has no `relaxed`"):
        Channel(TopN(6), "soft")
    with pytest.raises(DsrError, match="choose auto, uncoded"):
        Channel(TopN(6), "magic")


@pytest.mark.parametrize("codec", [TopN(6), AdaptiveTopN(6, 30)])
def test_a_codecs_tables_are_on_its_device(codec):
    assert {table.device.type for table in codec.to("meta").sparse} == {"meta"}
