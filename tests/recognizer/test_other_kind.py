"""A model of another kind, defined here alone: a variable-rate client, and a server that names the tones it hears."""

import json
from dataclasses import asdict, dataclass, replace
from itertools import groupby

import numpy as np
import pytest
import soundfile
import torch

from dsr import DsrError, load, load_client, load_server
from dsr.channel import Codec
from dsr.frontend import LogMel
from dsr.recognizer import built_in, kinds
from dsr.recognizer.base import ServerDescription
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.defaults import BaseDecoder, BaseServer
from dsr.recognizer.model import load_checkpoint, save, save_checkpoint
from dsr.runtime.connection import Connection
from dsr.runtime.serve import in_background
from dsr.scoring.transcript import Transcript, Word
from dsr.stage import register
from dsr.wire.base import LOST
from dsr.wire.fixed_payload import FixedPayload
from dsr.wire.stream import Contract

RATE = 8000
BANDS = 32
HERTZ = {"low": 300, "high": 3000}
NAMES = {"en": ("Low!", "High!"), "de": ("Tief!", "Hoch!")}
WIDTHS = [5, 1, 2]


@register("test_peak")
class PeakCodec(Codec):
    """Sends the loudest band, whether it stands out, and the level."""

    carries = ("latents",)
    bit_rates = (190.0, 420.0, 590.0, 790.0)

    def __init__(self) -> None:
        super().__init__()
        self.widths = WIDTHS

    def encode(self, values, level):
        is_tone = values.max(dim=-1).values - values.mean(dim=-1) > 5
        band = values.argmax(dim=-1)
        return torch.stack([band, is_tone.long(), torch.zeros_like(band) + level], dim=-1)

    def decode(self, symbols):
        return torch.nn.functional.one_hot(symbols[..., 0], BANDS).float() * symbols[..., 1:2]


class ToneDecoder(BaseDecoder):
    def __init__(self, server):
        super().__init__(server.payload, server.fields)
        self.names = NAMES[server.language]
        self.frames = []

    def push_symbols(self, symbols):
        for band, is_tone, _ in symbols.tolist():
            if band == LOST:
                self.frames.append(self.frames[-1] if self.frames else None)
            else:
                self.frames.append(self.names[band > BANDS // 2] if is_tone else None)

    def take_finals(self):
        return []

    def partial(self):
        words = []
        start = 0
        for name, run in groupby(self.frames):
            end = start + len(list(run))
            if name and end - start >= 10:
                words.append(Word(name, start / 100, end / 100))
            start = end
        return Transcript(words)

    finish = partial


@dataclass
class ToneServer(BaseServer):
    kind = "tones"
    is_slow = True
    option_names = ("language",)
    payload = FixedPayload(WIDTHS, [2**width for width in WIDTHS])
    fields = len(WIDTHS)

    contract: Contract
    language: str = "en"

    def new_decoder(self):
        return ToneDecoder(self)

    def with_options(self, options):
        return replace(self, **options)

    def normalise(self, text):
        return text.lower().replace("!", "").replace("tief", "low").replace("hoch", "high").split()

    def describe(self):
        return ServerDescription("ear", {"language": self.language}, {"tones": len(HERTZ)}, "repetition")

    def to_tree(self):
        return {"contract": asdict(self.contract), "language": self.language}

    @classmethod
    def from_tree(cls, tree, engine, device):
        return cls(Contract(**tree["contract"]), tree["language"])


def tones(text):
    time = np.arange(RATE // 2) / RATE
    parts = [np.pad(0.3 * np.sin(2 * np.pi * HERTZ[word] * time), 1600) for word in text.split()]
    samples = np.concatenate(parts)
    return (samples + np.random.default_rng(0).normal(0, 1e-3, len(samples))).astype(np.float32)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    kinds.register_server(ToneServer)
    client = export(TorchClient(tuple(map(str, range(BANDS))), LogMel(), [], PeakCodec()))
    folder = tmp_path_factory.mktemp("models") / "tones-2"
    save(folder, client, ToneServer(client.contract))
    return folder


@pytest.fixture
def recording(tmp_path):
    soundfile.write(tmp_path / "tune.wav", tones("low high low"), RATE)
    return tmp_path / "tune.wav"


def test_it_is_saved_and_loaded_with_its_own_options(folder, recording, tmp_path):
    assert load(folder).transcribe(recording) == "Low! High! Low!"
    assert load(folder, language="de").transcribe(recording) == "Tief! Hoch! Tief!"
    save_checkpoint(tmp_path / "final.ckpt", load(folder, language="de"), {})
    assert load_checkpoint(tmp_path / "final.ckpt").transcribe(recording) == "Tief! Hoch! Tief!"


def test_it_is_served_over_websocket(folder):
    with in_background(load_server(folder)) as url, Connection(load_client(folder), url) as connection:
        connection.send(tones("high low"))
        assert connection.finish() == "High! Low!"


def test_it_is_evaluated_over_a_lossy_link_in_its_own_normalisation(folder, python_m, tmp_path):
    for number, text in enumerate(["low high", "high high"]):
        soundfile.write(tmp_path / f"{number}.wav", tones(text), RATE)
    (tmp_path / "wav.scp").write_text("a 0.wav\nb 1.wav\n")
    (tmp_path / "text").write_text("a low high\nb high low\n")
    options = ["corpus=kaldi", f"corpus.test={tmp_path}", "link=c2", "language=de", "bit_rate=450"]
    outcome = python_m("dsr.evaluate", f"model={folder}", *options, f"out={tmp_path}/out")
    assert outcome.status == 0, outcome.err
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (results["wer"], results["engine"], results["decoding"]) == (25, "ear", {"language": "de"})
    assert results["link"]["lost_packets"] > 0
    assert (tmp_path / "out/transcripts/test.hyp").read_text() == "a\tlow high\nb\thigh high\n"
    assert (tmp_path / "out/transcripts/test.txt").read_text() == "a\tTief! Hoch!\nb\tHoch! Hoch!\n"
    assert "Engine ear, language de." in (tmp_path / "out" / "report.html").read_text()


def test_the_commands_take_it_and_refuse_what_it_lacks(folder, dsr, recording):
    assert dsr("decode", folder, recording, "--language", "de").out == "tune\tTief! Hoch! Tief!\n"
    facts = json.loads(dsr("info", folder, "--json").out)
    assert (facts["server"], facts["tones"], facts["bit_rates"]) == ("tones", 2, [190, 420, 590, 790])
    assert "(it has language)" in dsr("decode", folder, recording, "--concealment", "repetition").error
    assert "makes no lattices" in dsr("decode", folder, recording, "--nbest", 2).error
    with pytest.raises(DsrError, match="takes none"):
        load_server(folder).with_grammar(["low"])


def test_a_kind_must_be_registered_and_cannot_replace_a_built_in_one(folder, monkeypatch):
    monkeypatch.setattr(kinds, "_registered", {})
    with pytest.raises(DsrError, match="unknown kind 'tones'"):
        load_server(folder)
    with pytest.raises(DsrError, match="built in"):
        kinds.register_server(type("Impostor", (ToneServer,), {"kind": "hmm"}))


@pytest.mark.parametrize(("bit_rate", "level"), [(None, 2), (190, 0), (419.9, 0), (420, 1), (600, 2), (800, 3)])
def test_a_bit_rate_picks_the_highest_level_at_or_under_it(folder, bit_rate, level):
    assert set(load_client(folder, bit_rate).symbols(tones("low"))[:, 2]) == {level}


def test_encode_takes_a_bit_rate_within_the_models_range(folder, dsr, recording, tmp_path):
    assert dsr("encode", folder, recording, tmp_path / "a.dsr", "--bit-rate", 200).status == 0
    client = load_client(folder)
    assert (tmp_path / "a.dsr").read_bytes() == client.with_bit_rate(200).encode(recording).to_bytes()
    assert (tmp_path / "a.dsr").read_bytes() != client.encode(recording).to_bytes()
    for bit_rate in (189, 801, float("nan"), "600"):
        with pytest.raises(DsrError, match="sends 190 to 800 bit/s"):
            client.with_bit_rate(bit_rate)


def test_a_built_in_name_is_the_newest_version_unless_a_path_has_it(folder, dsr, recording, tmp_path, monkeypatch):
    model = load(folder)
    save(tmp_path / "models" / "tones-9", model.client, model.server)
    save(tmp_path / "models" / "tones-10", model.client, model.server.with_decoding(language="de"))
    monkeypatch.setattr(built_in, "FOLDER", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    assert load("tones").transcribe(recording) == load("tones-10").transcribe(recording) == "Tief! Hoch! Tief!"
    assert dsr("decode", "tones-9", recording).out == "tune\tLow! High! Low!\n"
    dsr("encode", "tones", recording, "tune.dsr")
    assert "model: tones-10\n" in dsr("info", "tune.dsr").out
    assert "built-in name: tones, tones-10, tones-9" in dsr("decode", "tone", recording).error
    save(tmp_path / "tones", model.client, model.server)
    assert load("tones").transcribe(recording) == "Low! High! Low!"
