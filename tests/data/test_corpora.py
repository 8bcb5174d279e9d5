"""The corpus readers, on the real recordings and on miniature trees."""

from collections import Counter

import numpy as np
import pytest
import soundfile

from dsr import DsrError
from dsr.data.augment.noise import active_level, rms
from dsr.data.corpora.an4 import an4
from dsr.data.corpora.aurora2 import aurora2
from dsr.data.corpora.digits import DIGITS, digits
from dsr.data.corpora.kaldi import kaldi
from dsr.data.corpora.lhotse import lhotse
from dsr.data.corpora.librispeech import librispeech
from dsr.data.corpora.read5k import read5k
from dsr.data.corpora.synthetic import digits_or_synthetic, synthetic, synthetic_commands
from dsr.data.corpora.wsj0 import wsj0

RAMP = np.arange(16000, dtype=np.int16)


def write(path, content=RAMP, rate=8000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        soundfile.write(path, content, rate, **options)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)


def int16(utterance, rate=8000):
    return (utterance.read(rate) * 32768).round().astype(int).tolist()


def word_count(utterances):
    return sum(len(utterance.words) for utterance in utterances)


@pytest.mark.speech
def test_digits_follows_the_benchmark(data):
    corpus = digits(data)
    clean = corpus.tests["clean"]
    assert Counter(word for u in clean if not u.subset for word in u.words) == dict.fromkeys(DIGITS, 30)
    assert [sum(u.subset == "an4" for u in split) for split in (corpus.train, corpus.dev, clean)] == [153, 5 * 28, 23]
    strangers = [u for u in corpus.dev if u.subset == "an4"]
    assert not {u.speaker for u in strangers} & {u.speaker for u in corpus.train + corpus.remix(1) + clean}
    assert any("oh" in u.words for u in strangers)
    assert word_count(u for u in corpus.train if not u.subset) == 2400
    assert [len(corpus.tests[name]) // len(clean) for name in "ABC"] == [20, 20, 10]
    assert {u.condition.noise for u in corpus.tests["C"]} == {"babble", "street"}
    conditions = {u.condition for u in corpus.train + corpus.remix(1) + corpus.dev}
    assert {condition.snr_db for condition in conditions} == {None, 20, 15, 10, 5}
    assert not {condition.noise for condition in conditions} & {u.condition.noise for u in corpus.tests["B"]}
    assert not corpus.notes

    speech = clean[0].read(8000)
    for noisy in corpus.tests["B"][:5]:
        snr = 20 * np.log10(active_level(speech, 8000) / rms(noisy.read(8000) - speech))
        assert snr == pytest.approx(noisy.condition.snr_db, abs=0.1)


@pytest.mark.speech
def test_an4_and_read5k_keep_their_speakers_apart(data):
    for corpus, utterances in ((an4(data / "an4"), 948), (read5k(data / "read5k"), 1214)):
        speakers = [{u.speaker for u in split} for split in (corpus.train, corpus.dev, corpus.tests["test"])]
        assert len(set.union(*speakers)) == sum(map(len, speakers))
        assert len(corpus.train) + (len(corpus.dev) if corpus.name == "an4" else 0) == utterances
    assert word_count(an4(data / "an4").tests["test"]) == 773


def test_digits_makes_its_own_noise_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("DSR_DATA", str(tmp_path))
    assert digits_or_synthetic().name == "synthetic"
    assert "dsr download fsdd" in digits_or_synthetic().notes[0]
    with pytest.raises(DsrError, match="dsr download fsdd"):
        digits()
    for take in (0, 5, 10):
        write(tmp_path / "fsdd" / "recordings" / f"7_ann_{take}.wav", np.sin(np.arange(4000.0) * (take + 1) / 9) / 4)
    corpus = digits_or_synthetic()
    assert corpus.name == "digits"
    assert "noise is generated" in corpus.notes[-1]
    clean = corpus.tests["clean"][0].read(8000)
    for utterance in corpus.tests["A"] + corpus.tests["B"]:
        snr = 20 * np.log10(active_level(clean, 8000) / rms(utterance.read(8000) - clean))
        assert snr == pytest.approx(utterance.condition.snr_db, abs=0.1)


def test_synthetic_speech_repeats_exactly_and_keeps_its_voices_apart():
    corpus = synthetic(30, 6, 8)
    again = synthetic(30, 6, 8)
    speakers = [{u.speaker for u in split} for split in (corpus.train, corpus.dev, corpus.tests["test"])]
    assert len(set.union(*speakers)) == sum(map(len, speakers)) == 36
    np.testing.assert_array_equal(corpus.dev[5].read(8000), again.dev[5].read(8000))
    assert rms(corpus.dev[0].read(8000)) > 0.005


def test_synthetic_commands_are_tested_on_new_voices_and_known_words():
    corpus = synthetic_commands()
    test = corpus.tests["test"]
    assert not {u.speaker for u in test} & {u.speaker for u in corpus.train + corpus.dev}
    assert {word for u in test for word in u.words} <= {word for u in corpus.train for word in u.words}
    assert {u.condition.snr_db for u in test} == {None, 0, 5, 10, 15, 20}


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "test" / "audio" / "long one.wav")
    write(tmp_path / "test" / "wav.scp", "rec audio/long one.wav\n")
    write(tmp_path / "test" / "text", "u1 HELLO THERE\nu2 BYE\n")
    write(tmp_path / "test" / "segments", "u1 rec 0.5 1.0\nu2 rec 1.5 2.004\n")
    write(tmp_path / "test" / "utt2spk", "u1 ann\nu2 bob\n")
    return tmp_path


def test_kaldi_segments_cut_the_recording(folder):
    first, second = kaldi(folder).tests["test"]
    assert (first.id, first.words, first.speaker) == ("u1", ("HELLO", "THERE"), "ann")
    assert (int16(first), int16(second)) == (list(range(4000, 8000)), list(range(12000, 16000)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("wav.scp", "rec sox a.wav -t wav - |", r"wav\.scp:1: this is a command"),
        ("wav.scp", "rec gone.wav", r"wav\.scp:1: no such file"),
        ("text", "u1 A\nu3 B", "text:2: u3 is not in .*segments"),
        ("segments", "u1 rec 0 1\nu2 other 0 1", "text:2: u2 has no audio"),
        ("segments", "u1 rec 1.0 0.5", "segments:1: .*from 1.0 s to 0.5 s"),
        ("segments", "u1 rec 0,5 1", "segments:1: not a segment"),
    ],
)
def test_a_kaldi_folders_faults_are_named(folder, name, content, message):
    write(folder / "test" / name, content)
    with pytest.raises(DsrError, match=message):
        kaldi(folder)


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_aurora2(tmp_path, case):
    folders = ["TRAIN/CLEAN", "TRAIN/CLEAN1", "TRAIN/N2_SNR5", "TESTA/CLEAN1", "TESTA/N1_SNR-5"]
    for name in folders + [f"TEST{split}/N1_SNR0" for split in "ABC"]:
        write(tmp_path / case(f"SPEECHDATA/{name}/MAE_3O2ZA.08"), RAMP.astype(">i2").tobytes())
    corpus = aurora2(tmp_path)
    assert {u.condition for u in corpus.train + corpus.dev} == {("clean", None), ("N2", 5)}
    (utterance,) = corpus.tests["A"]
    assert (utterance.words, utterance.speaker) == (("three", "oh", "two", "zero"), "MAE")
    assert utterance.condition == ("N1", 0)
    assert int16(utterance) == RAMP.tolist()
    assert list(corpus.tests) == ["clean", "A", "B", "C"]


def test_wsj0(tmp_path):
    for disc, name, key in [
        ("11-1.1", "si_tr_s", "011c0201"),
        ("11-6.1", "si_dt_05", "050c0101"),
        ("X", "SI_ET_05", "440C0401"),
    ]:
        write(tmp_path / disc / "wsj0" / name / key[:3] / f"{key}.wv1", rate=16000, format="NIST")
        write(tmp_path / disc / "wsj0" / name / key[:3] / f"{key[:3]}a0101.wv1", rate=16000, format="NIST")
        dot = f"[door_slam] Mr\\. *Smith\\'s* ~ <firm> . rose: \\,COMMA ({key})\n"
        write(tmp_path / "11-4.1" / "transcrp" / "dots" / name / f"{key[:6]}00.dot", dot)
    corpus = wsj0(tmp_path)
    assert [u.id for u in corpus.train + corpus.dev + corpus.tests["test"]] == ["011c0201", "050c0101", "440c0401"]
    assert corpus.train[0].words == ("MR.", "SMITH'S", "FIRM", "ROSE", ",COMMA")
    assert int16(corpus.train[0], 16000) == RAMP.tolist()

    path = tmp_path / "11-1.1/wsj0/si_tr_s/011/011c0201.wv1"
    write(path, path.read_bytes().replace(b"-s3 pcm", b"-s26 pcm,embedded-shorten-v2.00"))
    with pytest.raises(DsrError, match=r"011c0201\.wv1: .*shorten.*sph2pipe"):
        wsj0(tmp_path)
    write(path.with_suffix(".wav"), rate=16000)
    assert int16(wsj0(tmp_path).train[0], 16000) == RAMP.tolist()


def test_librispeech(tmp_path):
    for subset, speaker in [("train-a", 1), ("train-b", 2), ("dev-clean", 3), ("test-clean", 4)]:
        write(tmp_path / subset / f"{speaker}/7/{speaker}-7-0000.flac")
        write(tmp_path / subset / f"{speaker}/7/{speaker}-7.trans.txt", f"{speaker}-7-0000 IT'S HERE\n")
    corpus = librispeech(tmp_path, train=["train-a", "train-b"])
    assert [(u.speaker, u.words) for u in corpus.train] == [("1", ("IT'S", "HERE")), ("2", ("IT'S", "HERE"))]
    assert int16(corpus.tests["test"][0]) == RAMP.tolist()
    with pytest.raises(DsrError, match="train-clean-100: not a LibriSpeech subset"):
        librispeech(tmp_path)


def test_manifests_that_lhotse_wrote_give_the_audio_that_lhotse_reads(tmp_path):
    from lhotse import CutSet, Recording, RecordingSet, SupervisionSegment, SupervisionSet

    write(tmp_path / "call.wav", np.c_[RAMP, -RAMP])
    recordings = RecordingSet.from_recordings([Recording.from_file(tmp_path / "call.wav")])
    supervisions = SupervisionSet.from_segments(
        SupervisionSegment(f"u{n}", "call", 0.5 + n, 0.25, channel=n, text=f"turn {n}", speaker=f"s{n}") for n in (0, 1)
    )
    cuts = CutSet.from_manifests(recordings, supervisions).trim_to_supervisions(keep_overlapping=False).to_eager()
    for name, manifest in {"recordings": recordings, "supervisions": supervisions, "cuts": cuts}.items():
        manifest.to_file(tmp_path / f"{name}_test.jsonl.gz")
    for name in ("supervisions", "cuts"):
        utterances = lhotse(test=tmp_path / f"{name}_test.jsonl.gz").tests["test"]
        assert [(u.words, u.speaker) for u in utterances] == [(("turn", "0"), "s0"), (("turn", "1"), "s1")]
        for utterance, cut in zip(utterances, cuts, strict=True):
            np.testing.assert_array_equal(utterance.read(8000), cut.load_audio()[0])
    cuts.perturb_speed(1.1).to_file(tmp_path / "faster.jsonl")
    with pytest.raises(DsrError, match=r"faster\.jsonl:1: .*not a plain file"):
        lhotse(test=tmp_path / "faster.jsonl")
