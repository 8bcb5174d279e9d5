"""Several bands and streams, from training to decoding."""

import numpy as np
import pytest
import torch
from scipy.signal import welch

from dsr import load
from dsr.data.audio import read_audio
from dsr.data.corpora.kaldi import kaldi
from dsr.estimator import BandMlps
from dsr.evaluation.conditions import simulated_response, with_tests
from dsr.frontend import BandPlp

BANDS = ("topology=monophone", "frontend=two_bands", "estimator=band_mlps", "estimator.weights=30000")
BANDS += ("estimator.training.epochs=6", "bootstrap.realignments=0")
FOUR_BANDS = [(216, 778, 3), (707, 1631, 3), (1506, 2709, 2), (2121, 3769, 2)]


def test_the_bands_nets_have_the_papers_sizes_and_hear_only_their_own_band():
    frontend = BandPlp(FOUR_BANDS)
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
    outputs_differ = (nets(changed) != nets(torch.zeros_like(changed))).view(9, 4, 56)
    assert outputs_differ.any(dim=2).any(dim=0).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    "options",
    [
        ("topology=triphone", "context=both"),
        ("topology=triphone", "context=forward", "context.retrain=true"),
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
    sender = model.client.stream()
    session = model.server.stream()
    finals = []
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
        (["context=forward", "context.retrain=true", "end_to_end.epochs=1"], "undo the sequence training"),
        (["context=forward", "topology=whole_word"], "needs phone models"),
        (["context=forward", "topology=monophone", "acoustic=fixed"], "clustered by weights"),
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
