"""`init=`, `new_words=` and compact models, in miniature."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from miniature import MODERN, correct_share

import dsr
from dsr.data.corpora.kaldi import kaldi
from dsr.firmware.export import export_c
from dsr.graph.topology import TopologySettings
from dsr.recognizer.hmm.verifier import DEFAULT_THRESHOLD
from dsr.training.hybrid.setup import InitialModel
from dsr.training.hybrid.vocabulary import lexicon_for

LIKE_ENGLISH = (*MODERN, "gain_control=true", "estimator.width=64", "end_to_end.channel_share=0.5")
SHORT = ("end_to_end.epochs=1", "end_to_end.channel_epochs=1")


@pytest.fixture(scope="module")
def first(train):
    out, results = train(*LIKE_ENGLISH)
    assert results["wer"] <= 10
    return out


@pytest.fixture(scope="module")
def compact(first, python_m, tmp_path_factory):
    out = tmp_path_factory.mktemp("compact") / "model"
    result = python_m("dsr.export", f"model={first}", "compact=true", f"out={out}")
    assert result.status == 0, result.err
    return out


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*.*"))


def test_a_compact_model_is_far_smaller_and_hears_the_same(first, compact, corpus, tmp_path):
    assert size(compact / "client") < 0.55 * size(first / "model" / "client")
    whole, small = dsr.load(first), dsr.load(compact)
    for path in sorted((corpus / "test").glob("*.wav")):
        assert small.transcribe(path) == whole.transcribe(path)
    assert whole.server.decode(small.client.encode(path)) == whole.transcribe(path)
    export_c(small.client, tmp_path / "c")


def test_a_damaged_compact_model_is_named(compact, tmp_path):
    shutil.copytree(compact, tmp_path / "model")
    path = tmp_path / "model/server/server.safetensors.gz"
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(dsr.DsrError, match=r"server\.safetensors\.gz: damaged"):
        dsr.load(tmp_path / "model")


def test_an_adapted_client_still_suits_the_first_server(train, compact, corpus):
    out, results = train(f"init={compact}", *SHORT)
    assert "bootstrap" not in results["stages"]
    assert results["wer"] <= 10
    before, after = dsr.load(compact), dsr.load(out)
    assert after.client.graph != before.client.graph
    np.testing.assert_array_equal(after.server.tables.mixtures, before.server.tables.mixtures)
    assert correct_share(corpus, after.client, before.server) >= 0.7


def test_it_is_tuned_and_tested_under_the_grammar_that_will_be_deployed(train, compact, corpus, tmp_path):
    grammar = tmp_path / "digits.jsgf"
    grammar.write_text("public <number> = (one {1} | two {2} | six {6} | nine {9})+;")
    out, results = train(f"init={compact}", *SHORT, f"grammar={grammar}")
    assert results["decoding"]["threshold"] == DEFAULT_THRESHOLD
    assert results["wer"] <= 10
    model = dsr.load(out)
    assert model.server.describe().facts["calibrated"]
    (command,) = model.transcribe(corpus / "test" / "test0.wav").commands
    assert len(command.tags) == len(command.text.split())


def test_clips_that_are_too_short_for_their_words_are_counted(train, compact, corpus, tmp_path):
    folder = shutil.copytree(corpus / "test", tmp_path / "train")
    words = (folder / "text").read_text().splitlines()[0].split(" ", 1)[1]
    for name, samples in {"empty": 0, "tiny": 80}.items():
        soundfile.write(folder / f"{name}.wav", np.zeros(samples), 8000)
        for table, value in {"wav.scp": f"{name}.wav", "text": words}.items():
            (folder / table).write_text(f"{name} {value}\n" + (folder / table).read_text())
    _, results = train(f"init={compact}", f"corpus.train={folder}", *SHORT)
    assert results["left_out"] == 2


def test_the_hmms_and_the_codec_may_go_on_too(train, compact):
    out, results = train(f"init={compact}", *SHORT, "keep_hmms=false", "codec.bit_rate=300")
    assert results["wer"] <= 10
    assert results["bit_rate"] <= 300
    assert not np.allclose(dsr.load(out).server.tables.mixtures, dsr.load(compact).server.tables.mixtures)


def test_other_units_get_new_classes_on_the_same_network(train, compact):
    out, results = train(
        f"init={compact}",
        "estimator.training.epochs=25",  # an epoch of this corpus is only a few updates
        "end_to_end.epochs=3",
        "end_to_end.channel_epochs=0",
        "lexicon=letters",
        "bootstrap.realignments=0",
    )
    assert "x.1" in dsr.load_server(out).classes
    assert results["wer"] <= 10

    init = InitialModel.load(compact)
    for classes in (7, init.estimator.outputs):
        new, old = init.estimator_for(classes, seed=0).state_dict(), init.estimator.state_dict()
        assert {name for name in old if not torch.equal(old[name], new[name])} == {"output.2.weight", "output.2.bias"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["init=nowhere"], "no such folder"),
        (["init=dictation", "experiment=modern"], "needs HMMs"),
        (["init=FIRST", "client=FIRST"], "both halves"),
        (["init=FIRST", "end_to_end.epochs=0", "end_to_end.channel_epochs=0"], "sequence training"),
        (["gain_control=true"], "log-mel"),
    ],
)
def test_what_cannot_work_is_refused(python_m, small, first, tmp_path, options, cause):
    options = [option.replace("FIRST", str(first)) for option in options]
    assert cause in python_m("dsr.train", *small, *options, f"out={tmp_path}/run").error


def test_new_words_get_pronunciations_in_the_lexicons_own_phones(corpus, tmp_path):
    (tmp_path / "lexicon.txt").write_text("ONE W AH N\nTOO T UW\nSICK S IH K\nMINE M AY N\n")
    settings = TopologySettings(units="phones", states=2, targets="state")
    for new_words, six in (("garbage", ()), ("auto", (("S", "IH", "K", "S"),))):
        lexicon, _ = lexicon_for(kaldi(corpus), settings, tmp_path / "lexicon.txt", new_words)
        assert lexicon.variants("SIX") == six


def test_marks_for_noises_get_no_pronunciation(corpus):
    read = kaldi(corpus)
    noisy = read.with_training_set([replace(read.train[0], words=("[noise]", "one"))])
    lexicon, _ = lexicon_for(
        noisy, TopologySettings(units="phones", states=2, targets="state"), Path("cmudict"), "auto"
    )
    assert not lexicon.find("[noise]")


def test_a_language_models_words_get_pronunciations_though_no_recording_has_them(corpus, tmp_path):
    unigrams = "".join(f"-0.7 {word}\n" for word in ("<s>", "</s>", "<unk>", "ONE", "NUN"))
    (tmp_path / "words.arpa").write_text(f"\\data\\\nngram 1=5\n\n\\1-grams:\n{unigrams}\n\\end\\\n")
    settings = TopologySettings(units="phones", states=2, targets="state")
    for new_words, nun in (("auto", ()), ("pronounce", (("N", "AH", "N"),))):
        lexicon, _ = lexicon_for(kaldi(corpus), settings, Path("cmudict"), new_words, str(tmp_path / "words.arpa"))
        assert lexicon.variants("NUN") == nun
        assert not lexicon.find("unk")
