"""Links, gaps, Markov sources and the predictive rule, against enumeration and numerical integration."""

import json
from itertools import islice, product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from miniature import FEATURES, PHONES
from scipy.integrate import quad
from scipy.special import log_softmax
from scipy.stats import norm

from dsr import DsrError, load
from dsr.channel.layer import packet_dropout
from dsr.concealment.gaps import Gap, GapFinder
from dsr.concealment.markov_source import MarkovSource
from dsr.concealment.uncertainty_decoding import predictive, uncertain_scores
from dsr.data.audio import read_audio
from dsr.data.transcripts import read_transcripts
from dsr.evaluation.loss_trace import read_loss_trace
from dsr.evaluation.simulation import Simulation
from dsr.frontend.deltas import Deltas, DeltaVariances
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.wire.base import LOST
from dsr.wire.link import CONDITIONS, ChannelSimulator, Link

GAUSSIANS = (PHONES, *FEATURES, "acoustic=gaussian", "hmm.passes=1")
SCHEMES = [
    *((GAUSSIANS, s) for s in ("repetition", "marginalisation", "uncertainty", "predictive", "extended")),
    *(((PHONES,), s) for s in ("repetition", "marginalisation", "predictive")),
    ((PHONES, *FEATURES, "acoustic=discrete"), "marginalisation"),
    ((PHONES, "codec=none"), "repetition"),
]


@pytest.mark.parametrize("name", CONDITIONS)
def test_a_links_statistics_are_its_settings(name):
    lost = np.fromiter(islice(Link(*CONDITIONS[name]).losses(np.random.default_rng(0)), 400_000), bool)
    assert lost.mean() == pytest.approx(CONDITIONS[name][0], rel=0.06)
    assert lost[1:][lost[:-1]].mean() == pytest.approx(CONDITIONS[name][1], abs=0.02)


def test_the_crc_turns_bit_errors_into_losses():
    wire = ChannelSimulator(Link(bit_error_rate=0.002), seed=0, has_crc=False)
    arrived = [wire.carry(b"ten bytes!") for _ in range(4000)]
    assert set(arrived) == {b"ten bytes!", None}
    assert arrived.count(None) / 4000 == pytest.approx(1 - 0.998**96, abs=0.02)


def test_impossible_links_and_traces_are_refused(tmp_path):
    with pytest.raises(DsrError, match=r"needs 0\.75 or more"):
        Link(0.8, 0.1)
    (tmp_path / "trace").write_text("# from the roof\n0,1; 1\n00\n")
    assert read_loss_trace(tmp_path / "trace") == (False, True, True, False, False)
    (tmp_path / "trace").write_text("01\n0 2 1\n")
    with pytest.raises(DsrError, match="trace:2: '2' is neither"):
        read_loss_trace(tmp_path / "trace")


@given(st.lists(st.booleans(), max_size=40), st.lists(st.integers(0, 40), max_size=5))
def test_gaps_do_not_depend_on_the_chunks(lost, cuts):
    symbols = np.where(lost, LOST, np.arange(len(lost)))[:, None].astype(int)

    def frames(chunks):
        """Each frame's symbol, or a description of its gap."""
        finder = GapFinder(fields=1, longest=5)
        runs = [run for chunk in chunks for run in finder.push(chunk)]
        runs += finder.push(symbols[:0], last=True)
        described = []
        for run in runs:
            described += [str(run)] * run.frames if isinstance(run, Gap) else run[:, 0].tolist()
        return described

    assert frames(np.split(symbols, sorted(cuts))) == frames([symbols])
    assert [isinstance(row, str) for row in frames([symbols])] == lost


def test_repetition_takes_the_nearest_frame():
    before = np.array([[1], [2]])
    after = np.array([[7], [8]])
    none = np.zeros((0, 1), int)
    assert Gap(before, 4, after).repeated()[:, 0].tolist() == [2, 2, 7, 7]
    assert Gap(none, 2, after).repeated()[:, 0].tolist() == [7, 7]


@pytest.mark.parametrize("hidden", [1, 2])
def test_a_gaps_posteriors_are_those_of_the_true_source_by_enumeration(hidden):
    rng = np.random.default_rng(hidden)
    size = 2 * hidden
    chain = rng.dirichlet(np.ones(size) / 2, size) * 0.9 + 0.1 / size
    states = [0]
    for draw in rng.random(100_000):
        states.append(int(np.searchsorted(chain[states[-1]].cumsum(), draw)))
    source = MarkovSource.fit([np.array(states)], 2, hidden)
    prior = np.linalg.matrix_power(chain, 200)[0]
    expected = np.zeros((3, 2))
    for path in map(np.array, product(range(size), repeat=7)):
        if (path[[0, 1, 5, 6]] // hidden == [1, 0, 0, 1]).all():
            expected[range(3), path[2:5] // hidden] += prior[path[0]] * chain[path[:-1], path[1:]].prod()
    found = source.posteriors(np.array([1, 0]), 3, np.array([0, 1]))
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True), atol=0.015)
    following = chain.reshape(size, 2, hidden).sum(axis=2)
    alone = prior.reshape(2, hidden).sum(axis=1)
    entropy = -(alone * np.log2(alone)).sum()
    told = entropy + prior @ (following * np.log2(following)).sum(axis=1)
    assert source.information([np.array(states)]) == pytest.approx((entropy, told), abs=0.01)


@pytest.mark.parametrize("variance", [0.01, 0.4, 1.3])
def test_the_predictive_closed_form_matches_numerical_integration(variance):
    model_means = np.array([[-1.0, 0.5, 2.0, 0.0]])
    model_variances = np.array([[0.3, 1.0, 0.5, 2.0]])
    weights = np.array([[0.3, 0.7], [0.9, 0.1]])
    mean = 0.6
    prior = (0.2, 1.5)

    def integrand(x, state):
        density = (
            norm.pdf(x, model_means.reshape(2, 2)[state], model_variances.reshape(2, 2)[state] ** 0.5) @ weights[state]
        )
        return density * norm.pdf(x, mean, variance**0.5) / norm.pdf(x, prior[0], prior[1] ** 0.5)

    means, variances = predictive(np.array([[mean]]), np.array([[variance]]), *prior)
    constant = norm.logpdf(0, mean, variance**0.5) - norm.logpdf(0, prior[0], prior[1] ** 0.5)
    constant -= norm.logpdf(0, means.item(), variances.item() ** 0.5)  # equation 14, which all states share
    expected = [quad(integrand, -15, 15, args=(state,), points=[mean])[0] for state in range(2)]
    found = uncertain_scores(means, variances, model_means, model_variances, weights)[0] + constant
    np.testing.assert_allclose(found, np.log(expected), atol=1e-4)


def test_a_posterior_as_wide_as_the_prior_favours_no_state():
    means, variances = predictive(np.full((1, 2), 3.0), np.array([[1.0, 1.7]]), np.zeros(2), np.ones(2))
    scores = uncertain_scores(means, variances, np.array([[0.0, 3.0]] * 2), np.ones((2, 2)), np.ones((2, 1)))
    assert scores.tolist() == [[0, 0]]


def test_the_deltas_variances_are_those_of_random_frames():
    deltas = Deltas([0, 2])
    variances = torch.rand(1, 24, 3) * (torch.arange(24)[:, None] // 4 % 5 > 1)
    variances[:, :6] = variances[:, -6:] = 0
    drawn = deltas(torch.randn(40_000, 24, 3) * variances.sqrt())
    torch.testing.assert_close(DeltaVariances(deltas)(variances)[0], drawn.var(dim=0), rtol=0.05, atol=1e-6)


def test_lost_packets_in_training_become_the_priors_and_pass_no_gradient():
    sent = torch.rand(1, 5, 3, requires_grad=True)
    received = packet_dropout(sent, iter([False, True, False]), torch.full((3,), 7.0))
    received.sum().backward()
    assert (received[0, :, 0] == 7).tolist() == (sent.grad[0, :, 0] == 0).tolist() == [False, False, True, True, False]


@pytest.mark.parametrize(
    ("options", "scheme"), SCHEMES, ids=lambda value: value if isinstance(value, str) else value[-1]
)
def test_every_scheme_is_the_plain_decoder_without_loss_and_survives_c4(train, corpus, options, scheme):
    model = load(train(*options)[0], "builtin")
    references = read_transcripts(corpus / "test" / "text")
    server = model.server.with_decoding(concealment=scheme)
    whole = Simulation(server, Link(), 0)
    lossy = Simulation(server, Link(*CONDITIONS["c4"]), 0)
    alignments = []
    for name, words in references.items():
        stream = model.client.encode(corpus / "test" / f"{name}.wav")
        assert server.decode_symbols(whole.received(stream)) == server.search([server.scores(stream)])[0]
        symbols = lossy.received(stream)
        alignments.append(AlignedWords.compare(words, server.decode_symbols(symbols).split()))
    assert error_rate(alignments) <= 25
    session = server.stream()
    for chunk in np.array_split(symbols, 31):
        session.push_symbols(chunk)
    assert session.finish() == server.decode_symbols(symbols)
    assert server.decode_symbols(np.full_like(symbols, LOST)) == ""


def test_the_schemes_score_a_gap_differently_and_the_soft_ones_come_closer_to_what_was_lost(train, corpus):
    model = load(train(*GAUSSIANS)[0], "builtin")
    utterances = [model.client.symbols(read_audio(path, 8000)) for path in sorted((corpus / "test").glob("*.wav"))[:4]]
    sent = np.concatenate(utterances)
    lost = np.arange(len(sent)) % 40 >= 28

    def state_posteriors(scheme, symbols):
        runs = GapFinder(sent.shape[1], len(sent)).push(symbols, last=True)
        scorer = model.server.with_decoding(concealment=scheme).new_scorer()
        return log_softmax(np.concatenate(list(scorer.accept(runs, last=True))), axis=1)[lost]

    truth = np.exp(state_posteriors("repetition", sent))
    received = np.where(lost[:, None], LOST, sent)
    schemes = ("repetition", "marginalisation", "uncertainty", "predictive", "extended")
    surprise = {scheme: -(truth * state_posteriors(scheme, received)).sum(axis=1).mean() for scheme in schemes}
    assert len(set(surprise.values())) == len(schemes)
    assert max(surprise["predictive"], surprise["extended"], surprise["uncertainty"]) < surprise["repetition"] / 2


def test_evaluation_over_a_link_counts_the_copies_bits(python_m, train, corpus, tmp_path):
    out, plain = train(PHONES)
    command = ("dsr.evaluate", f"model={out}", "corpus=kaldi", f"corpus.test={corpus}/test", "link=c4")
    assert python_m(*command, "link.copies=[3]", f"out={tmp_path}/a").status == 0
    results = json.loads((tmp_path / "a" / "results.json").read_text())
    redundancy_rate = 50 * 24  # two classes and levels: 3 bytes
    assert results["bit_rate"] == pytest.approx(plain["bit_rate"] + redundancy_rate, rel=0.01)
    assert results["link"]["lost_packets"] / results["link"]["packets"] == pytest.approx(0.385, abs=0.06)
    assert "choose marginalisation or" in python_m(*command, "concealment=extended", f"out={tmp_path}/b").error


def test_bit_errors_cost_split_vq_only_the_pairs_that_fail_their_crc(train, corpus):
    model = load(train(*GAUSSIANS)[0], "builtin")
    simulation = Simulation(model.server, Link(bit_error_rate=0.002), 0, packet_frames=8)
    symbols = np.concatenate([simulation.received(model.client.encode(path)) for path in corpus.glob("test/*.wav")])
    assert (symbols[:, 0] == LOST).mean() == pytest.approx(1 - 0.998**92, abs=0.04)
