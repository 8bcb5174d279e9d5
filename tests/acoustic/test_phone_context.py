"""Semi-continuous HMMs, and the phone recognisers that give context."""

import itertools

import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from dsr import load
from dsr.acoustic import PhoneContext, SemiContinuous, TiedPosteriors
from dsr.acoustic.phone_context import ContextStream, cluster_states

CONTEXT = (
    "topology=monophone",
    "estimator=none",
    "codec=split_vq",
    "acoustic=semi_continuous",
    "acoustic.gaussians=32",
)


def test_semi_continuous_scores_match_scipy_and_training_finds_the_covariances():
    mixing = torch.tensor([[1.0, 0.8], [0.0, 0.5]])
    frames = torch.cat([torch.randn(4000, 2) @ mixing + 3, torch.randn(4000, 2) - 3])
    states = torch.arange(8000) // 4000
    model = SemiContinuous(2, states=2, gaussians=2)
    for _ in range(3):
        model.m_step(model.accumulate(frames, states, torch.ones(8000)))
    torch.testing.assert_close(model.covariances, torch.stack([mixing.T @ mixing, torch.eye(2)]), atol=0.08, rtol=0)
    gaussians = zip(model.means, model.covariances, strict=True)
    densities = [multivariate_normal(mean, covariance).logpdf(frames) for mean, covariance in gaussians]
    expected = logsumexp(np.array(densities).T[:, None], axis=2, b=model.weights.numpy())
    np.testing.assert_allclose(model(frames[None])[0], expected, atol=2e-3)


def test_clusters_join_like_states_and_keep_silence_apart():
    weights = np.array([[8, 1, 1], [8, 1, 1], [1, 8, 1], [7, 2, 1], [1, 7, 2], [1, 1, 8]]) / 10
    assert cluster_states(weights, [0], 3) == [0, 1, 2, 1, 2, 3]


def test_the_phone_recognisers_scores_are_those_of_the_best_paths_by_enumeration():
    tied = TiedPosteriors(3, 3)
    counts = torch.tensor([[6.0, 2, 1], [1, 5, 3], [4, 1, 9]])
    context = PhoneContext(tied.to_config(), [0, 1, 1], 9, ["forward", "reversed"], 1.0, 99, 99)
    context.acoustic.logits.data.normal_(0, 2)
    context.pairs.copy_(torch.cartesian_prod(torch.arange(3), torch.arange(3)).T)
    context.counts.copy_(counts.ravel())
    values = torch.randn(1, 5, 3).softmax(dim=2)
    labels = ContextStream(context).push(values, last=True)[0, :, 3:]
    densities = context.acoustic(values)[0].exp()

    def enumerated(densities, counts):
        steps = counts / counts.sum(dim=1, keepdim=True)
        best = torch.zeros(3)
        for path in itertools.product(range(3), repeat=len(densities) + 1):
            chance = (steps[path[:-1], path[1:]] * densities[range(len(densities)), path[1:]]).prod()
            best[path[-1]] = max(best[path[-1]], chance.detach())
        averaged = torch.stack([best[0], best[1:].mean()])
        return averaged / averaged.sum()

    expected = torch.cat([enumerated(densities[:3], counts), enumerated(densities[2:].flip(0), counts.T)])
    torch.testing.assert_close(labels[2], expected)


@pytest.mark.parametrize("baseline", [CONTEXT, ("topology=monophone",)], ids=["semi-continuous", "tied"])
def test_context_weights_of_zero_give_the_baselines_scores(train, corpus, baseline):
    weights = [(f"context.forward_weight={w}", f"context.reversed_weight={w}") for w in (0, 0.2)]
    runs = [train(*baseline), *(train(*baseline, "context=both", *options) for options in weights)]
    models = [load(out, "builtin") for out, _ in runs]
    stream = models[0].client.encode(corpus / "test" / "test0.wav")
    plain, zero, some = (model.server.scores(stream) for model in models)
    torch.testing.assert_close(zero, plain)
    assert np.abs(some - plain).max() > 1
    assert runs[2][1]["wer"] <= 10
    assert runs[2][1]["bit_rate"] == runs[0][1]["bit_rate"]


def test_retraining_changes_the_word_recogniser_by_the_labels_weight_and_leaves_the_phone_recognisers(train):
    def densities(weight):
        weights = (f"context.forward_weight={weight}", f"context.reversed_weight={weight}")
        out, results = train(*CONTEXT, "context=both", "context.retrain=true", *weights)
        assert results["wer"] <= 10
        backend = load(out, "builtin").server.tables.backend
        return backend.acoustic.models[0].weights, backend.dequantiser.context.acoustic.weights

    baseline = load(train(*CONTEXT)[0], "builtin").server.tables.backend.acoustic.weights
    unheeded, _ = densities(0)
    words, phones = densities(0.2)
    torch.testing.assert_close(unheeded, baseline, atol=2e-3, rtol=0)
    assert (words - baseline).abs().max() > 0.02
    assert phones.equal(baseline)


def test_frames_wait_for_the_end_of_their_segment():
    context = PhoneContext(TiedPosteriors(2, 2).to_config(), [0, 1], 4, ["reversed"], 1.0, 2, 99)
    context.acoustic.logits.data = 9 * torch.eye(2)
    context.pairs.copy_(torch.cartesian_prod(torch.arange(2), torch.arange(2)).T)
    stream = ContextStream(context)
    posteriors = torch.eye(2)[None]
    given = [stream.push(posteriors[:, [1, 1, 0]]), stream.push(posteriors[:, [0, 1, 1]])]
    given.append(stream.push(posteriors[:, [1]], last=True))
    assert [frames[0, :, 1].tolist() for frames in given] == [[], [1, 1, 0, 0], [1, 1, 1]]
