"""Phone context and several bands."""

import itertools

import numpy as np
import pytest
import torch
from scipy.signal import welch
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from dsr import DsrError, load
from dsr.acoustic import PhoneContext, SemiContinuous, TiedPosteriors
from dsr.acoustic.phone_context import ContextStream, cluster_states
from dsr.data.audio import read_audio
from dsr.data.augment.test_conditions import simulated_response, with_tests
from dsr.data.corpora.kaldi import kaldi
from dsr.estimator import BandMlps
from dsr.frontend import BandPlp
from dsr.graph.grammar import Grammar
from dsr.graph.graph import TRANSITION_TYPES
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband_compile import MultibandOptions, server_graph
from dsr.graph.topology import Topology, TopologySettings
from dsr.search.beam import BeamSearch
from dsr.search.engine import choose_engine
from dsr.search.two_level import TwoLevelSearch

CONTEXT = (
    "topology=monophone",
    "estimator=none",
    "codec=split_vq",
    "acoustic=semi_continuous",
    "acoustic.gaussians=32",
)
BANDS = ("topology=monophone", "frontend=two_bands", "estimator=band_mlps", "estimator.weights=30000")
BANDS += ("estimator.training.epochs=6", "bootstrap.realignments=0")
FOUR = [(216, 778, 3), (707, 1631, 3), (1506, 2709, 2), (2121, 3769, 2)]

LEXICON = Lexicon.from_entries([("ab", ("a", "b")), ("ab", ("b",)), ("ba", ("b", "a")), ("aa", ("a", "a"))])
GRAMMAR = Grammar.from_ngrams(
    {(word,): (-1.4, -0.3) for word in ("<s>", "</s>", "ab", "ba", "aa")} | {("ab", "ba"): (-0.1, 0.0)}
)


def hmms(skips=False):
    return Topology.create(TopologySettings(units="phones", states=2, targets="state", skips=skips), "ab")


def problem(seed, bands, frames=14):
    """Each band's scores, and the transitions."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(0, 2, (frames, bands, hmms().states)).astype(np.float32)
    scores[:, :, :4] -= 1.5  # or most paths would be pauses
    return scores, np.log(rng.uniform(0.2, 0.8, TRANSITION_TYPES * hmms().states)).astype(np.float32)


def searched(recipe, scores, transitions, topology=None, engine=None):
    graph = server_graph(GRAMMAR, LEXICON, topology or hmms(), recipe).weighted(transitions, 0.3)
    if recipe and recipe.asynchrony is None:
        trace = TwoLevelSearch(graph).best_path(scores)
    elif engine:
        trace = choose_engine(engine).decoder(graph, 1000, 10_000)([graph.emissions(torch.from_numpy(scores))])[0]
    else:
        trace = BeamSearch(graph, np.inf, graph.nodes).best_path(graph.emissions(scores))
    return pytest.approx(trace.score, abs=1e-3), trace.words(graph, len(scores))


def same(first, second):
    return first[0] == second[0].expected and first[1] == second[1]


@pytest.mark.parametrize("skips", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_no_asynchrony_is_the_frame_wise_merge_and_two_levels_on_one_band_are_viterbi(seed, skips):
    scores, transitions = problem(seed, bands=3)
    merged = searched(None, scores.sum(axis=1), transitions, hmms(skips))
    assert merged[1]
    assert same(merged, searched(MultibandOptions(3, 0), scores, transitions, hmms(skips)))
    assert same(merged, searched(MultibandOptions(3, 2, leads=[]), scores, transitions, hmms(skips)))
    assert same(
        merged, searched(MultibandOptions(1, None), scores.sum(axis=1, keepdims=True), transitions, hmms(skips))
    )


@pytest.mark.parametrize("engine", ["builtin", pytest.param("k2", marks=pytest.mark.k2)])
@pytest.mark.parametrize("seed", range(3))
def test_a_product_graph_without_limits_finds_what_the_two_level_search_finds(seed, engine):
    scores, transitions = problem(seed, bands=2, frames=20)
    scores[:, :, :3] -= 50  # the bands keep step in `sil` only in the product
    free = searched(MultibandOptions(2, None), scores, transitions)
    assert same(free, searched(MultibandOptions(2, 3), scores, transitions, engine=engine))
    totals = [searched(MultibandOptions(2, limit), scores, transitions)[0].expected for limit in range(4)]
    assert np.diff(totals).min() > -1e-4
    assert totals[0] < totals[-1] - 0.1


def test_leads_allow_only_their_own_steps_and_only_one_way():
    graph = server_graph(GRAMMAR, LEXICON, hmms(), MultibandOptions(2, 3, leads=[(5, 6, 1, 0)]))
    assert [states for states in graph.tuples.tolist() if states[0] != states[1]] == [[5, 6]]


def test_garbage_pruning_thins_the_lattice_and_keeps_a_path():
    scores, transitions = problem(0, bands=2, frames=40)
    graphs = [server_graph(GRAMMAR, LEXICON, hmms(), MultibandOptions(2, None, garbage=n)) for n in (None, 10)]
    whole, pruned = (TwoLevelSearch(graph.weighted(transitions)) for graph in graphs)
    assert 40 <= len(pruned.word_matches(scores)[0]) < 10 * 40 < len(whole.word_matches(scores)[0])
    assert whole.best_path(scores).score >= pruned.best_path(scores).score > whole.best_path(scores).score - 3


def test_a_product_past_the_limit_is_refused_before_it_is_built():
    lexicon = Lexicon.from_entries(("".join(word), word) for word in itertools.product("ab", repeat=7))
    with pytest.raises(DsrError, match=r"about 5,\d{3},\d{3} arcs"):
        server_graph(Grammar.word_loop(lexicon.pronunciations), lexicon, hmms(), MultibandOptions(4, 3))


def test_the_bands_nets_have_the_papers_sizes_and_hear_only_their_own_band():
    frontend = BandPlp(FOUR)
    nets = BandMlps(2 * frontend.outputs, 56, frontend.band_sizes, apart=True)
    sizes = [size for net in nets.nets for size in net.network[0].weight.shape]
    assert sizes == pytest.approx([497, 72, 497, 72, 372, 54, 372, 54], rel=0.003)
    noise = 0.05 * torch.randn(1, 8000)
    tone = torch.sin(2 * torch.pi * 400 * torch.arange(8000) / 8000) * (torch.arange(8000) > 4000) * 0.05
    before, after = (frontend(frontend.windows(samples)) for samples in (noise, noise + tone))
    change = [part.mean() for part in (after - before)[0, 55:].abs().split(frontend.band_sizes, dim=1)]
    assert change[0] > 20 * max(change[2:])
    changed = torch.zeros(1, 9, 28)
    changed[:, :, [4, 18]] = 1
    assert (nets(changed) != nets(0 * changed)).view(9, 4, 56).any(dim=2).any(dim=0).tolist() == [
        False,
        True,
        False,
        False,
    ]


def test_semi_continuous_scores_match_scipy_and_training_finds_the_covariances():
    mixing = torch.tensor([[1.0, 0.8], [0.0, 0.5]])
    frames, states = (
        torch.cat([torch.randn(4000, 2) @ mixing + 3, torch.randn(4000, 2) - 3]),
        torch.arange(8000) // 4000,
    )
    model = SemiContinuous(2, states=2, gaussians=2)
    for _ in range(3):
        model.m_step(model.accumulate(frames, states, torch.ones(8000)))
    torch.testing.assert_close(model.covariances, torch.stack([mixing.T @ mixing, torch.eye(2)]), atol=0.08, rtol=0)
    densities = [multivariate_normal(*gaussian).logpdf(frames) for gaussian in zip(model.means, model.covariances)]  # noqa: B905
    expected = logsumexp(np.array(densities).T[:, None], axis=2, b=model.weights.numpy())
    np.testing.assert_allclose(model(frames[None])[0], expected, atol=2e-3)


def test_clusters_join_like_states_and_keep_the_pauses_apart():
    weights = np.array([[8, 1, 1], [8, 1, 1], [1, 8, 1], [7, 2, 1], [1, 7, 2], [1, 1, 8]]) / 10
    assert cluster_states(weights, [0], 3) == [0, 1, 2, 1, 2, 3]


def test_the_phone_recognisers_scores_are_those_of_the_best_paths_by_enumeration():
    tied, counts = TiedPosteriors(3, 3), torch.tensor([[6.0, 2, 1], [1, 5, 3], [4, 1, 9]])
    context = PhoneContext(tied.blueprint, [0, 1, 1], 9, ["forward", "reversed"], 1.0, 99, 99)
    context.acoustic.logits.data.normal_(0, 2)
    context.pairs.copy_(torch.cartesian_prod(torch.arange(3), torch.arange(3)).T)
    context.counts.copy_(counts.ravel())
    values = torch.randn(1, 5, 3).softmax(dim=2)
    labels, densities = ContextStream(context).push(values, last=True)[0, :, 3:], context.acoustic(values)[0].exp()

    def enumerated(densities, counts):
        steps, best = counts / counts.sum(dim=1, keepdim=True), torch.zeros(3)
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
    assert (some - plain).abs().max() > 1
    assert runs[2][1]["wer"] <= 10
    assert runs[2][1]["bit_rate"] == runs[0][1]["bit_rate"]


@pytest.mark.parametrize(
    "options",
    [
        ("topology=triphone", "context=both"),
        (*BANDS, "merge.by_confidence=true"),
        (*BANDS, "merge=frames", "merge.by_confidence=true", "topology=triphone"),
        (*BANDS, "merge=selective"),
        (*BANDS, "merge=two_level"),
        (*BANDS, "merge=recombination", "codec=none", "acoustic=fixed"),
    ],
    ids=lambda options: " ".join(options[-2:]),
)
def test_every_variant_trains_exports_and_streams_as_it_decodes(train, python_m, corpus, tmp_path, options):
    out, results = train(*options)
    assert results["wer"] <= 15
    assert python_m("dsr.export", f"model={out}", "language_model=loop", f"out={tmp_path}/m").status == 0
    model = load(tmp_path / "m", "builtin")
    speech = np.append(read_audio(corpus / "test" / "test0.wav", 8000), np.random.default_rng(0).normal(0, 1e-3, 16000))
    sender, session, finals = model.client.stream(), model.server.stream(), []
    for packet in [*sender.push(np.tile(speech, 3)), *sender.finish()]:
        session.push(packet)
        finals += session.take_finals()
    assert len(finals) >= 2
    assert " ".join([*finals, session.finish()]).split() == load(out).transcribe(np.tile(speech, 3)).split()


def test_separate_streams_cost_their_bits(train):
    rates = [train(*BANDS, *options)[1]["bit_rate"] for options in (["merge.by_confidence=true"], ["merge=two_level"])]
    assert rates == pytest.approx([3600, 7200], abs=5)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["merge=frames"], "several bands"),
        ([*BANDS, "merge=frames", "codec=runners_up"], "one stream"),
        (["context=forward", "topology=whole_word"], "needs phone models"),
        (["context=forward", "topology=monophone", "acoustic=fixed"], "cluster_states by weights"),
        (["tests=[cave]"], "simulated_room"),
    ],
)
def test_senseless_combinations_are_refused(python_m, small, tmp_path, options, reason):
    assert reason in python_m("dsr.train", *small, *options, f"out={tmp_path}").error


def test_the_simulated_room_and_the_band_noise_are_what_they_say(corpus):
    energy = simulated_response(0, 8000) ** 2
    assert energy[0] == pytest.approx(energy[1:].sum())
    assert 10 * np.log10(energy[1:501].sum() / energy[2001:2501].sum()) == pytest.approx(30, abs=1.5)
    tests = with_tests(kaldi(corpus), ["test", "band_noise", "simulated_room"]).tests
    clean, noisy, room = (part[0].read(8000) for part in tests.values())
    hertz, power = welch(noisy - clean, 8000)
    assert power[(hertz > 250) & (hertz < 750)].sum() > 0.99 * power.sum()
    assert np.sum(room[-4000:] ** 2) > 3 * np.sum(clean[-2000:] ** 2)
