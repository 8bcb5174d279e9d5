"""`dsr.nn` in a loop of one's own."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from tiny import ENGINES, LEXICON

import dsr
from dsr import nn
from dsr.data.audio import read_audio
from dsr.scoring.wer import AlignedWords, error_rate

ROOT = Path(__file__).parents[2]
PITCHES = {"low": 500, "high": 2000}


def tones(sentence):
    time = torch.arange(1200) / 8000
    pieces = [
        torch.nn.functional.pad((2 * np.pi * PITCHES[word] * time).sin(), (400, 400)) for word in sentence.split()
    ]
    samples = 0.3 * torch.cat(pieces)
    return samples + 0.003 * torch.randn_like(samples)


@pytest.mark.speech
def test_the_manuals_loop_learns_digits_and_its_codec_learns_too(data, monkeypatch):
    (code,) = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/layers.md").read_text(), re.MULTILINE | re.DOTALL)
    assert "* 6 + [0.0001] * 3" in code
    monkeypatch.chdir(data / "fsdd")
    names = {}
    exec(code.replace("* 6 + [0.0001] * 3", "* 2"), names)
    pairs = zip(names["words"], names["heard"], strict=True)
    assert error_rate([AlignedWords.compare(said.split(), heard.split()) for said, heard in pairs]) < 30
    logits = names["channel"].codec.logits
    assert (logits - 5 * torch.eye(len(logits))).abs().max() > 0.05


@pytest.mark.parametrize("engine", ENGINES)
def test_plain_torch_layers_train_through_the_channel(engine):
    sentences = ["low", "high", "low high", "high low"]
    audio = [tones(sentence) for sentence in sentences]
    hmms = nn.Hmms.for_words(PITCHES, states=2, engine=engine)
    stages = [nn.Normaliser(32, 32), nn.Stack(32, 3), torch.nn.Linear(96, hmms.classes), torch.nn.Softmax(2)]
    client = nn.Client(nn.LogMel(), *stages, channel=nn.Channel(nn.TopN(hmms.classes, n=2)))
    client.fit_normalisers(audio)
    assert hmms.decode(*client(audio)) != sentences
    optimizer = torch.optim.Adam([*client.parameters(), *hmms.parameters()], 0.01)
    for _ in range(40):
        optimizer.zero_grad()
        hmms(*client(audio), sentences).backward()
        optimizer.step()
    assert hmms.decode(*client(audio)) == sentences
    with torch.no_grad():
        assert hmms(*client(audio), sentences) < hmms(*client(audio), sentences[::-1])


def test_a_front_end_takes_waveforms():
    frontend = nn.LogMel()
    samples = torch.randn(2, 1000)
    expected = frontend(frontend.windows(samples))
    torch.testing.assert_close(frontend(samples), expected)
    torch.testing.assert_close(frontend(samples[0]), expected[0])


def test_new_tied_posteriors_pass_a_gradient():
    logits = torch.randn(1, 4, 6, requires_grad=True)
    nn.TiedPosteriors(6, 12)(logits.softmax(dim=2))[..., 0].sum().backward()
    assert (logits.grad[..., 0] > 0.1).all()


def test_transcripts_that_cannot_be_learned_are_refused():
    hmms = nn.Hmms.for_words(["yes", "no"], states=3)
    posteriors = torch.randn(1, 2, hmms.classes).softmax(dim=2)
    with pytest.raises(dsr.DsrError, match="'maybe' is not among"):
        hmms(posteriors, [2], ["maybe"])
    with pytest.raises(dsr.DsrError, match="too short"):
        hmms(posteriors, [2], ["yes"])
    with pytest.raises(dsr.DsrError, match="has no qqqq"):
        nn.Hmms.for_words(["ab", "qqqq"], lexicon=LEXICON)


@pytest.mark.speech
def test_a_trained_model_hears_the_same_as_modules_and_can_go_on(data):
    client = dsr.load_torch("english")
    hmms = nn.Hmms.from_model("english", ["seven", "nine", "three"])
    audio = [read_audio(data / f"fsdd/recordings/{digit}_theo_10.wav", client.frontend.sample_rate) for digit in "79"]
    received, lengths = client(audio)
    assert [text.lower() for text in hmms.decode(received, lengths)] == ["seven", "nine"]
    longest = int(np.argmax(lengths))
    exported = dsr.load_client("english").values(audio[longest])
    np.testing.assert_allclose(received.surrogate[longest].detach(), exported, atol=0.1)  # its weights have 8 bits
    hmms(received, lengths, ["three", "three"]).backward()
    assert all(weights.grad.any() for weights in client.stages[-1].parameters())
