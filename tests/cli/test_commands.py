"""Using a trained model: the `dsr` command, export, evaluation and the Python interface."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from tiny import ENGINES

from dsr import DsrError, load, load_server
from dsr.data.audio import read_audio
from dsr.data.transcripts import read_transcripts

ONLY_ONE_AND_TWO = "\\data\\\nngram 1=4\n\\1-grams:\n-99 <s>\n-0.5 </s>\n-0.5 one\n-0.5 two\n\\end\\\n"


@pytest.fixture
def audio(corpus):
    return sorted((corpus / "test").glob("*.wav"))


def test_each_half_works_alone_and_a_stream_gives_the_words_of_its_audio(dsr, model, audio, tmp_path):
    for half in ("client", "server"):
        shutil.copytree(model / half, tmp_path / f"only-{half}")
    stream = tmp_path / "test0.dsr"
    assert dsr("encode", tmp_path / "only-client", audio[0], stream).status == 0
    expected = f"test0\t{load(model).transcribe(audio[0])}\n"
    assert dsr("decode", tmp_path / "only-server", stream).out == dsr("decode", model, audio[0]).out == expected
    facts = json.loads(dsr("info", stream, "--json").out)
    assert facts["frames"] == (soundfile.info(audio[0]).frames - 200) // 80 + 1
    assert 0 < stream.stat().st_size - facts["frames"] * 36 / 8 < 50
    assert f"codec: {facts['codec']}" in dsr("info", model).out


def test_decode_goes_on_after_a_bad_file_and_then_fails(dsr, model, audio, tmp_path):
    (tmp_path / "bad.dsr").write_bytes(b"DSR\x01 cut")
    soundfile.write(tmp_path / "no samples.wav", np.zeros(0), 8000)
    result = dsr("decode", model, tmp_path / "gone.wav", tmp_path / "bad.dsr", tmp_path / "no samples.wav", audio[1])
    assert result.status == 1
    assert [line.split("\t")[0] for line in result.out.splitlines()] == ["no samples", "test1"]
    assert [line.split(": ")[1] for line in result.err.splitlines()] == [f"{tmp_path}/gone.wav", f"{tmp_path}/bad.dsr"]


def test_formats_agree_and_times_lie_in_the_speech(dsr, model, audio):
    record = json.loads(dsr("decode", model, audio[0], "--format", "json").out)
    times = [time for word in record["words"] for time in (word["start"], word["end"])]
    assert times == sorted(times)
    speech = np.flatnonzero(np.abs(read_audio(audio[0], 8000)) > 0.02)[[0, -1]] / 8000
    assert [times[0], times[-1]] == pytest.approx(speech, abs=0.12)
    assert dsr("decode", model, audio[0], "--format", "trn").out == f"{record['text']} (test0)\n"
    ctm = [line.split() for line in dsr("decode", model, audio[0], "--format", "ctm").out.splitlines()]
    assert [(row[4], float(row[2])) for row in ctm] == [(word["word"], word["start"]) for word in record["words"]]


def test_mismatched_halves_and_streams_are_refused(dsr, train, model, audio, tmp_path):
    other = train("topology=whole_word")[0] / "model"
    dsr("encode", other, audio[0], tmp_path / "a.dsr")
    assert "a.dsr: the stream speaks classes set20" in dsr("decode", model, tmp_path / "a.dsr").error
    shutil.copytree(other / "client", tmp_path / "client")
    shutil.copytree(model / "server", tmp_path / "server")
    with pytest.raises(DsrError, match="the server expects classes set11"):
        load(tmp_path)


def test_encode_does_not_overwrite_a_recording(dsr, model, audio, tmp_path):
    copy = shutil.copy(audio[1], tmp_path)
    assert "would be lost" in dsr("encode", model, audio[0], copy).error


def test_score_counts_missing_utterances_as_deleted(dsr, tmp_path):
    (tmp_path / "ref").write_text("a\tONE TWO THREE\nb\tFOUR\nc\tFIVE\nno words\t\n")
    (tmp_path / "hyp").write_text("b\tfour four\na\tone too three\nno words\t\n")
    result = dsr("score", tmp_path / "ref", tmp_path / "hyp")
    assert result.out.startswith("WER 60.00%")
    assert result.out.endswith("5 words): 1 substituted, 1 deleted, 1 inserted\n")
    assert "lacks 1" in result.err
    assert "such as 'c'" in dsr("score", tmp_path / "hyp", tmp_path / "ref").error


def test_an_exported_checkpoint_is_the_runs_model_and_evaluates_alike(python_m, train, corpus, tmp_path):
    out, results = train("topology=monophone")
    export = ("dsr.export", f"checkpoint={out}/checkpoints/final.ckpt", f"out={tmp_path}/model")
    assert python_m(*export).status == 0
    for path in (out / "model").rglob("*.*"):
        assert (tmp_path / path.relative_to(out)).read_bytes() == path.read_bytes()
    assert "overwrite=true" in python_m(*export).error
    assert "would be lost" in python_m(*export, f"out={tmp_path}", "overwrite=true").error
    python_m(
        "dsr.evaluate", f"model={tmp_path}/model", "corpus=kaldi", f"corpus.test={corpus}/test", f"out={tmp_path}/e"
    )
    assert json.loads((tmp_path / "e" / "results.json").read_text())["sets"] == results["sets"]
    assert "model: no value given" in python_m("dsr.evaluate").error


def test_lexicon_and_language_model_change_without_training(python_m, model, audio, tmp_path):
    (tmp_path / "lexicon").write_text("<b>1</b> W AH N\n$2$ T UW\n6 S IH K S\n9 N AY N\nJUDGE JH AH JH\n")
    result = python_m("dsr.export", f"model={model}", f"lexicon={tmp_path}/lexicon", f"out={tmp_path}/a")
    assert "JH in JUDGE" in result.err
    renamed = {"ONE": "<b>1</b>", "TWO": "$2$", "SIX": "6", "NINE": "9"}
    assert load(tmp_path / "a").transcribe(audio[0]).split() == [
        renamed[w] for w in load(model).transcribe(audio[0]).split()
    ]

    python_m(
        "dsr.evaluate", f"model={tmp_path}/a", "corpus=kaldi", f"corpus.test={audio[0].parent}", f"out={tmp_path}/e"
    )
    assert "&lt;b&gt;1" in (tmp_path / "e" / "report.html").read_text()
    assert "<b>1</b>" not in (tmp_path / "e" / "report.html").read_text()

    (tmp_path / "lm").write_text(ONLY_ONE_AND_TWO)
    python_m("dsr.export", f"model={model}/server", f"language_model={tmp_path}/lm", f"out={tmp_path}/b")
    server = load_server(tmp_path / "b")
    client = load(model).client
    assert {word for path in audio for word in server.decode(client.encode(path)).split()} == {"ONE", "TWO"}


@pytest.mark.parametrize("engine", ENGINES)
def test_lattice_options(dsr, python_m, model, audio, engine, tmp_path):
    python_m("dsr.export", f"model={model}", "decoding.acoustic_scale=0.02", f"out={tmp_path}/unsure")
    decode = ("decode", tmp_path / "unsure", audio[0], "--engine", engine)
    best = [
        json.loads(line)
        for line in dsr(*decode, "--nbest", 3, "--format", "json", "--lattices", tmp_path).out.splitlines()
    ]
    assert [record["id"] for record in best] == ["test0-1", "test0-2", "test0-3"]
    assert dsr(*decode).out == f"test0\t{best[0]['text']}\n"
    assert best[0]["score"] > best[1]["score"] > best[2]["score"]
    assert all(0 < word["confidence"] <= 1 for word in best[0]["words"])
    assert (tmp_path / "test0.slf").read_text().startswith("VERSION=1.0")
    (tmp_path / "lm").write_text(ONLY_ONE_AND_TWO.replace("-0.5 one\n-0.5 two", "-30 <unk>\n-0.1 none"))
    assert set(dsr(*decode, "--rescore", tmp_path / "lm").out.split()[1:]) != set(best[0]["text"].split())


def test_transcribe_takes_paths_and_samples_at_any_rate(model, audio):
    recognizer = load(model)
    words = recognizer.transcribe(str(audio[0]))
    assert recognizer.transcribe(soundfile.read(audio[0], dtype="int16")[0]) == words
    assert recognizer.transcribe(read_audio(audio[0], 44100), sample_rate=44100) == words
    assert recognizer.transcribe(np.zeros(100)) == ""


def test_digital_silence_is_silence(model, audio):
    recognizer = load(model)
    assert recognizer.transcribe(np.zeros(16000)) == ""
    assert recognizer.transcribe(np.pad(read_audio(audio[0], 8000), 4000)) == recognizer.transcribe(audio[0])


def test_a_recording_of_several_minutes_is_decoded_in_pieces(model, audio, corpus):
    reference = [word for words in read_transcripts(corpus / "test" / "text").values() for word in words] * 8
    hypothesis = load(model).transcribe(np.concatenate([read_audio(path, 8000) for path in audio] * 8))
    assert hypothesis.words[-1].end > 120
    assert len(hypothesis.words) == pytest.approx(len(reference), rel=0.1)


def test_streams_give_partial_results_and_cannot_go_on_once_finished(model, audio):
    recognizer = load(model)
    client = recognizer.client.stream()
    server = recognizer.server.stream()
    packets = client.push(read_audio(audio[0], 8000)) + client.finish()
    assert b"".join(packet.payload for packet in packets) == recognizer.client.encode(audio[0]).packets[0].payload
    partials = []
    for packet in packets:
        server.push(packet)
        partials.append(server.partial())
    assert partials[0] == ""
    assert len(set(partials)) > 2
    assert partials[-1] == server.finish() == recognizer.transcribe(audio[0])
    for late in (lambda: client.push(np.zeros(80)), lambda: server.push(packets[0])):
        with pytest.raises(DsrError, match="finished"):
            late()
