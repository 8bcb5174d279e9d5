"""What `dsr decode` and `transcribe` take: files of one name, channels, file objects, and rates as floats."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from dsr import DsrError, load
from dsr.cli.utterance_ids import utterance_ids
from dsr.data.audio import read_audio
from dsr.scoring.formats import formatted
from dsr.scoring.transcript import Transcript, Word

RUN = Path(__file__).parents[1] / "fixtures" / "v1" / "runners_up"
MODEL = RUN / "model"


@pytest.fixture(scope="module")
def recognizer():
    return load(MODEL, "builtin")


@pytest.fixture
def speech(corpus):
    return corpus / "test" / "test0.wav"


@pytest.mark.parametrize(
    ("paths", "ids"),
    [
        ("a/1.wav b/2.wav", "1 2"),
        ("on/1.wav off/1.wav 2.wav", "on/1 off/1 2"),
        ("a/x/1.wav b/x/1.wav", "a/x/1 b/x/1"),
        ("1.wav 1.dsr", "1.wav 1.dsr"),
        ("a/1.wav a/1.dsr b/1.wav", "a/1.wav a/1.dsr b/1.wav"),
        ("1.wav a/../1.wav", "1#1 1#2"),
    ],
)
def test_files_of_one_stem_get_as_much_of_their_paths_as_is_needed(paths, ids):
    assert utterance_ids([Path(path) for path in paths.split()]) == ids.split()


@given(st.lists(st.text("a _\t/.#1", min_size=1, max_size=5), min_size=1, max_size=8))
def test_any_files_have_different_ids_even_in_ctm(names):
    ids = utterance_ids([Path(f"x{name}.wav") for name in names])
    word = Transcript([Word("one", 0, 1)])
    assert len({formatted(name, word, "ctm")[0] for name in ids}) == len(names)


def test_what_decode_prints_for_files_of_one_stem_can_be_scored(dsr, tmp_path):
    for folder in ("on", "off"):
        (tmp_path / folder).mkdir()
        shutil.copy(RUN / "speech.dsr", tmp_path / folder / "1.dsr")
    result = dsr("decode", MODEL, tmp_path / "on/1.dsr", tmp_path / "off/1.dsr")
    assert [line.split("\t")[0] for line in result.out.splitlines()] == ["on/1", "off/1"]
    assert "2 files are named 1" in result.err
    (tmp_path / "hyp").write_text(result.out)
    assert dsr("score", tmp_path / "hyp", tmp_path / "hyp").out.startswith("WER 0.00%")


def test_score_ignores_punctuation_and_a_decoders_scores(dsr, tmp_path):
    (tmp_path / "ref").write_text("\u2018lamp on\u2019 (u1)\nyes\u2014no (u2)\n", encoding="utf-8")
    (tmp_path / "hyp").write_text("lamp on (u1 -1234)\nyes no (u2 -99)\n")
    assert dsr("score", tmp_path / "ref", tmp_path / "hyp").out.startswith("WER 0.00%")


def test_channels_in_opposite_phase_give_the_words(dsr, recognizer, speech, tmp_path):
    samples = read_audio(speech, 8000)
    stereo = tmp_path / "stereo.wav"
    soundfile.write(stereo, np.stack([samples, -samples], axis=1), 8000)
    assert dsr("decode", MODEL, stereo).out == f"stereo\t{recognizer.transcribe(speech)}\n"
    assert dsr("decode", MODEL, stereo, "--channel", 0).out == f"stereo\t{recognizer.transcribe(speech)}\n"
    assert dsr("encode", MODEL, stereo, tmp_path / "a.dsr", "--channel", 0).status == 0
    assert (tmp_path / "a.dsr").read_bytes() == recognizer.client.encode(speech).to_bytes()
    assert "channel" in dsr("decode", MODEL, stereo, "--channel", 2).error


def test_encode_says_when_it_replaces_another_stream(dsr, speech, tmp_path):
    shutil.copy(RUN.with_name("top_n") / "speech.dsr", tmp_path / "a.dsr")
    assert ["replaced" in dsr("encode", MODEL, speech, tmp_path / "a.dsr").err for _ in range(2)] == [True, False]


def test_transcribe_takes_file_objects(recognizer, speech):
    expected = recognizer.transcribe(speech)
    with speech.open("rb") as file:
        assert recognizer.transcribe(file) == expected
    assert recognizer.transcribe(io.BytesIO(speech.read_bytes())) == expected


@pytest.mark.parametrize("rate", [16000.0, 16000.02, np.float32(16000), np.int64(16000)])
def test_a_sample_rate_may_be_a_float(recognizer, speech, rate):
    samples = read_audio(speech, 16000)
    assert recognizer.client.encode(samples, rate) == recognizer.client.encode(samples, 16000)


@pytest.mark.parametrize("rate", [0, -8000, float("nan"), float("inf"), "8000", 10**12])
def test_other_sample_rates_are_refused(recognizer, rate):
    with pytest.raises(DsrError, match="sample_rate"):
        recognizer.transcribe(np.zeros(100), rate)


@pytest.mark.parametrize("audio", [None, b"RIFF", {"array": [0.0]}, object(), io.StringIO("text")], ids=type)
def test_what_is_not_audio_is_refused(recognizer, audio):
    with pytest.raises(DsrError):
        recognizer.transcribe(audio)


@pytest.mark.parametrize("stream", [None, 5, b"RIFF", np.zeros(8)], ids=type)
def test_what_is_not_a_stream_is_refused(recognizer, stream):
    with pytest.raises(DsrError, match="stream"):
        recognizer.server.decode(stream)


def test_a_server_takes_a_streams_bytes_or_file_object(recognizer):
    expected = recognizer.server.decode(RUN / "speech.dsr")
    assert recognizer.server.decode((RUN / "speech.dsr").read_bytes()) == expected
    with (RUN / "speech.dsr").open("rb") as file:
        assert recognizer.server.decode(file) == expected


def test_an_hmm_model_refuses_the_options_of_others(dsr):
    assert "language: no such option for this hmm server" in dsr("decode", MODEL, "a.wav", "--language", "de").error
    assert "one rate only" in dsr("decode", MODEL, "a.wav", "--bit-rate", 300).error
