import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from dsr.acoustic import AcousticModel, DiscreteLabels, FixedPosteriors, GaussianMixtures, TiedPosteriors, Transitions


def reestimate(model, frames, states, passes=1):
    with torch.no_grad():
        for _ in range(passes):
            model.m_step(model.accumulate(frames, states, torch.ones(len(states))))


def test_tied_scores_are_equation_6():
    model = TiedPosteriors(inputs=3, states=2, floor=1e-9)
    weights = [[0.5, 0.3, 0.2], [0.1, 0.1, 0.8]]
    priors = [0.6, 0.3, 0.1]
    posteriors = [0.7, 0.0, 0.2]
    model.logits.data = torch.tensor(weights).log()
    model.priors = torch.tensor(priors)
    expected = [
        np.log(sum(c * p / prior for c, p, prior in zip(row, posteriors, priors, strict=True))) for row in weights
    ]
    assert model(torch.tensor([[posteriors]]))[0, 0].tolist() == pytest.approx(expected, abs=1e-6)


def test_smoothing_keeps_the_tied_weights_from_collapsing_onto_one_class():
    def own_weight(smoothing):
        model = TiedPosteriors(2, 2, floor=1e-9, smoothing=smoothing)
        frames = torch.tensor([[0.7, 0.3], [0.5, 0.5], [0.3, 0.7], [0.5, 0.5]])
        reestimate(model, frames, torch.tensor([0, 0, 1, 1]), passes=40)
        return model.weights[0, 0].item()

    assert own_weight(0) > 0.99
    assert own_weight(1) == pytest.approx(0.6)
    weight = own_weight(0.5)
    responsibility = (0.7 * weight / (0.7 * weight + 0.3 * (1 - weight)) + weight) / 2
    assert weight == pytest.approx((responsibility + 0.6) / 2, abs=1e-5)


def test_a_class_that_was_not_sent_ends_a_fixed_state_but_not_a_tied_one():
    frames = torch.eye(3)
    states = torch.arange(3)
    tied = TiedPosteriors(3, 3)
    fixed = FixedPosteriors(3, [0, 1, 2])
    for model in (tied, fixed):
        reestimate(model, frames, states, passes=5)
        assert model(frames[None])[0].argmax(dim=1).tolist() == [0, 1, 2]
    assert tied(frames[None]).isfinite().all()
    assert torch.equal(fixed(frames[None])[0].isfinite(), torch.eye(3, dtype=torch.bool))


def test_gaussian_scores_match_scipy_when_states_differ_in_size():
    model = GaussianMixtures(3, states=2, pause_states=[0], mixtures=2, pause_mixtures=3)
    frames = torch.randn(400, 3)
    while model.mix_up():
        reestimate(model, frames, torch.arange(400) % 2)
    assert (model.weights > 0).sum(dim=1).tolist() == [3, 2]
    for state in range(2):
        densities = [
            multivariate_normal(mean, variance).logpdf(frames)
            for mean, variance in zip(model.means[state].numpy(), model.variances[state].numpy(), strict=True)
        ]
        expected = logsumexp(densities, axis=0, b=model.weights[state, :, None].numpy())
        np.testing.assert_allclose(model(frames[None])[0, :, state], expected, atol=1e-4)


def test_splitting_and_reestimation_recover_a_mixture_and_leave_unvisited_states_usable():
    frames = torch.cat([0.5 * torch.randn(3000, 1) - 2, 0.2 * torch.randn(1000, 1) + 1])
    model = GaussianMixtures(1, states=2, pause_states=[], mixtures=2)
    states = torch.zeros(4000, dtype=torch.long)
    reestimate(model, frames, states)
    model.mix_up()
    reestimate(model, frames, states, passes=60)
    found = torch.stack([model.means[0, :, 0], model.variances[0, :, 0].sqrt(), model.weights[0]])
    torch.testing.assert_close(found, torch.tensor([[-2, 1], [0.5, 0.2], [0.75, 0.25]]), atol=0.03, rtol=0)
    assert model(frames[None]).isfinite().all()


def test_discrete_scores_are_products_of_relative_frequencies():
    model = DiscreteLabels(widths=[1, 2], states=1, pseudo_count=1e-9)
    reestimate(model, torch.tensor([[0, 3], [0, 1], [1, 3], [0, 3]]), torch.zeros(4, dtype=torch.long))
    assert model(torch.tensor([[[0, 3], [1, 1]]])).exp().ravel().tolist() == pytest.approx([9 / 16, 1 / 16])


def test_transitions_are_distributions_over_the_allowed_types():
    transitions = Transitions(states=2, jumping=[0])
    transitions.m_step(torch.tensor([599.0, 299, 99, 799, 199, 0]))
    assert transitions().exp().tolist() == pytest.approx([0.6, 0.3, 0.1, 0.8, 0.2, 0])


@pytest.mark.parametrize("defined", ["update", "m_step"])
@pytest.mark.parametrize("called", ["update", "m_step"])
def test_a_subclass_may_define_and_call_either_name_of_a_method(defined, called):
    calls = []

    def logged(self, counts):
        calls.append(len(counts))
        getattr(super(subclass, self), called)(counts)

    subclass = type("Logged", (FixedPosteriors,), {defined: logged})
    model = subclass(2, [0, 1])
    for name in ("update", "m_step"):
        getattr(model, name)(torch.tensor([[3.0, 0], [0, 1]]))
    assert calls == [2, 2]
    assert model.priors.tolist() == [0.75, 0.25]


def test_a_model_without_an_m_step_under_either_name_cannot_be_made():
    class Incomplete(AcousticModel):
        def statistics(self, frames, states):
            return frames

    with pytest.raises(TypeError, match="m_step"):
        Incomplete()
