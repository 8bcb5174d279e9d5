import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from dsr import DsrError
from dsr.acoustic import TiedPosteriors, Transitions
from dsr.channel import AdaptiveTopN, Codec, PosteriorVq, SplitVq, TopN, Uncoded
from dsr.integers import ceil_div
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.torch_backend import Dequantiser, TorchBackend


def posteriors(frames=50, classes=48):
    return (4 * torch.randn(frames, classes)).softmax(dim=1)


def packed(codec, symbols):
    return codec.payload.pack(symbols.numpy())


def unpacked(codec, payload, frames):
    return codec.decode(torch.from_numpy(codec.payload.unpack(payload, frames)))


def trained_vq():
    codec = SplitVq(14, iterations=5)
    codec.fit([torch.randn(3000, 14) * torch.arange(1, 15)])
    return codec


@pytest.mark.parametrize(
    ("make", "values", "bits_per_frame"),
    [
        (lambda: TopN(48), posteriors, 44),
        (lambda: TopN(139, curve="log"), lambda: posteriors(classes=139), 52),
        (lambda: TopN(48, n=1, bits=0), posteriors, 6),
        (lambda: Uncoded(48), lambda: torch.randn(50, 48), 48 * 32),
        (trained_vq, lambda: torch.randn(50, 14), 48),
    ],
)
def test_the_layer_gives_what_the_bits_give_and_passes_gradients_straight(make, values, bits_per_frame):
    codec = make()
    sent = values().requires_grad_()
    payload = packed(codec, codec.encode(sent.detach()))
    other_end = Codec.from_tree(codec.to_tree())
    received = codec(sent)
    assert len(payload) == ceil_div(50 * bits_per_frame, 8)
    assert other_end.name == codec.name
    assert torch.equal(received, unpacked(other_end, payload, 50))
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
        unpacked(TopN(48), b"\xff" * 11, 2)


def test_split_vq_picks_the_nearest_entry_of_each_codebook():
    codec = trained_vq()
    values = torch.randn(200, 14) * torch.arange(1, 15)
    for pair, codebook in enumerate(codec.codebooks.split([64] * 6 + [256])):
        distances = cdist(values[:, 2 * pair : 2 * pair + 2], codebook, "seuclidean", V=codec.deviations[pair] ** 2)
        np.testing.assert_array_equal(codec.encode(values)[:, pair], distances.argmin(axis=1))
    assert ((codec(values) - values).std(dim=0) < 0.25 * values.std(dim=0)).all()


def drifting(frames):
    """Posteriors that change slowly, as speech's do."""
    return (3 * torch.randn(frames + 3, 48).unfold(0, 4, 1).sum(dim=2) / 2).softmax(dim=1)


@pytest.mark.parametrize(("kind", "rate"), [(AdaptiveTopN, 400), (AdaptiveTopN, 1200), (PosteriorVq, 200)])
def test_entropy_codecs_meet_their_rate_and_each_packet_decodes_alone(kind, rate):
    codec = kind(48, frame_ms=30, bit_rate=rate)
    sent = drifting(800)
    codec.fit([drifting(4000)], [drifting(800)])
    payloads = [packed(codec, symbols) for symbols in codec.encode(sent).split(8)]
    other_end = Codec.from_tree(codec.to_tree())
    assert 0.7 * rate < 8 * sum(map(len, payloads)) / (800 * 0.03) <= rate
    received = [unpacked(other_end, payload, 8) for payload in reversed(payloads)]
    assert torch.equal(torch.cat(received[::-1]), codec(sent))


@pytest.mark.parametrize(("entries", "rate", "warns"), [(32, 1000, True), (512, 200, False)])
def test_posterior_vq_says_when_its_entries_cannot_use_the_rate(caplog, entries, rate, warns):
    PosteriorVq(48, 30, bit_rate=rate, entries=entries).fit([drifting(4000)], [drifting(500)])
    assert ("is not used up: " in caplog.text) == warns


@pytest.mark.parametrize(
    "codec", [TopN(48), AdaptiveTopN(48, 30), PosteriorVq(48, 30, entries=48)], ids=lambda codec: codec.kind
)
def test_sparse_posteriors_score_as_the_decoded_posteriors_do(codec):
    symbols = codec.encode(posteriors())
    backend = TorchBackend(Dequantiser(codec), TiedPosteriors(48, 9), Transitions(9, []))
    backend.acoustic.logits.data.normal_()
    tables = ScoringTables.from_backend(backend)
    weights, indices = tables.sparse(symbols.numpy())
    sparse_scores = np.log(np.einsum("fn,fns->fs", weights, tables.mixtures[indices]))
    difference = sparse_scores - backend.scores(symbols).numpy()
    np.testing.assert_allclose(difference - difference[:, :1], 0, atol=1e-5)
