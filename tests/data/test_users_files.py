"""Files as users have them. Each gives what the clean file gives, or a message that names the cause."""

import codecs
import csv as csv_module
import gzip
import io
import json
import math
import shutil
import struct
import subprocess
import sys
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
import soundfile

from dsr import DsrError, load
from dsr.data.audio import read_audio
from dsr.data.corpora.auto import csv
from dsr.data.corpora.kaldi import kaldi
from dsr.data.transcripts import read_transcripts
from dsr.graph.grammar import Grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.default import default_lexicon


class Speech(NamedTuple):
    recognizer: object
    samples: np.ndarray
    """At 8 kHz."""
    words: str


@pytest.fixture(scope="module")
def speech(model, corpus):
    path = corpus / "test" / "test0.wav"
    words = read_transcripts(path.with_name("text"))["test0"]
    return Speech(load(model, "builtin"), read_audio(path, 8000), " ".join(words))


@pytest.mark.parametrize(
    ("kind", "subtype", "rate", "channels"),
    [
        *(("WAV", subtype, 8000, 1) for subtype in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")),
        ("WAVEX", "PCM_24", 96000, 6),
        ("WAV", "PCM_16", 11025, 2),
        ("FLAC", "PCM_16", 22050, 1),
        ("OGG", "VORBIS", 44100, 2),
        ("OGG", "OPUS", 48000, 1),
        ("MP3", "MPEG_LAYER_III", 44100, 1),
        ("NIST", "PCM_16", 16000, 1),
    ],
)
def test_audio_formats(dsr, model, speech, corpus, tmp_path, kind, subtype, rate, channels):
    path = tmp_path / "José a=b.audio"
    samples = read_audio(corpus / "test" / "test0.wav", rate)
    soundfile.write(path, np.tile(samples[:, None], channels), rate, subtype, format=kind)
    assert dsr("decode", model, path).out == f"José a=b\t{speech.words}\n"


def wav(samples, length=None, chunks=b""):
    data = (samples * 32767).astype("<i2").tobytes()
    header = struct.pack("<4s4sIHHIIHH", b"WAVE", b"fmt ", 16, 1, 1, 8000, 16000, 2, 16) + chunks + b"data"
    sizes = (len(header) + 4 + len(data), len(data)) if length is None else (min(length + 36, 2**32 - 1), length)
    return b"RIFF" + struct.pack("<I", sizes[0]) + header + struct.pack("<I", sizes[1]) + data


@pytest.mark.parametrize(
    "options", [{"length": 0}, {"length": 2**32 - 1}, {"length": 0x7FFFF000}, {"chunks": b"JUNK\3\0\0\0abc\0"}], ids=str
)
def test_wav_headers(speech, tmp_path, options):
    (tmp_path / "a.wav").write_bytes(wav(speech.samples, **options))
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav", 8000), speech.samples, atol=1e-4)


@pytest.mark.parametrize("length", [0, 2**32 - 1])
def test_wav_through_a_pipe(model, speech, length):
    command = [sys.executable, "-m", "dsr.cli", "decode", model, "-", "--engine", "builtin"]
    assert subprocess.check_output(command, input=wav(speech.samples, length)).decode() == f"-\t{speech.words}\n"


@pytest.mark.parametrize(
    ("stated", "subtype", "endian", "channels"),
    [("8000", "PCM_16", "LITTLE", 1), ("8000:s24be:2", "PCM_24", "BIG", 2), ("8000:alaw", "ALAW", "FILE", 1)],
)
def test_raw_audio_needs_its_parameters(dsr, model, speech, tmp_path, stated, subtype, endian, channels):
    soundfile.write(tmp_path / "a.raw", np.tile(speech.samples[:, None], channels), 8000, subtype, endian, "RAW")
    assert dsr("decode", model, tmp_path / "a.raw", "--raw", stated).out == f"a\t{speech.words}\n"
    assert "raw format" in dsr("decode", model, tmp_path / "a.raw").error
    assert "mulaw" in dsr("decode", model, tmp_path / "a.raw", "--raw", "8k").error


@pytest.mark.parametrize("gain_db", [-30, 30])
def test_gain_changes_no_posterior(speech, gain_db):
    client = speech.recognizer.client
    samples = speech.samples
    np.testing.assert_allclose(client.values(samples * 10 ** (gain_db / 20)), client.values(samples), atol=0.01)


@pytest.mark.parametrize(
    "spoil", [lambda x: (2 * x / np.abs(x).max()).clip(-1, 1), lambda x: x + 0.1], ids=["clipped", "offset"]
)
def test_clipped_and_offset_recordings(speech, spoil):
    assert speech.recognizer.transcribe(spoil(speech.samples)) == speech.words


@pytest.mark.parametrize("length", [0, 1, 199])
def test_less_than_a_frame_gives_no_words(dsr, model, tmp_path, length):
    soundfile.write(tmp_path / "a.wav", np.full(length, 0.1), 8000)
    assert dsr("encode", model, tmp_path / "a.wav", tmp_path / "a.dsr").status == 0
    assert dsr("decode", model, tmp_path / "a.dsr").out == "a\t\n"


def test_an_hour(speech, tmp_path):
    recognizer, samples, words = speech
    times = math.ceil(3600 * 8000 / len(samples))
    soundfile.write(tmp_path / "hour.wav", np.tile(samples, times), 8000)
    hypothesis = recognizer.transcribe(tmp_path / "hour.wav").words
    assert hypothesis[-1].end > 3599
    assert len(hypothesis) == pytest.approx(times * len(words.split()), rel=0.02)


def test_names_stay_text_in_csv_output(dsr, model, corpus, speech, tmp_path):
    path = shutil.copy(corpus / "test" / "test0.wav", tmp_path / '=1+2,"x"\n.wav')
    rows = list(csv_module.reader(io.StringIO(dsr("decode", model, path, "--format", "csv").out)))
    assert rows == [['\'=1+2,"x"_', speech.words]]


@pytest.fixture
def clips(tmp_path):
    (tmp_path / "clips").mkdir()
    for name in ("a.wav", unicodedata.normalize("NFD", "é b.wav")):
        soundfile.write(tmp_path / "clips" / name, np.zeros(8000), 8000)
    return tmp_path


CLEAN = "audio,transcript\nclips/a.wav,it's one\nclips/é b.wav,café two\n"
SAVED = {
    "mark and CRLF": codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace("café", "café,"),
    "title and blank rows": "My recordings, 2026\n,\n" + CLEAN.replace("\n", ",\n\n,,\n"),
    "no header": CLEAN.partition("\n")[2],
    "turned round": "Sentence,Take,File Name\nit's one,1,clips\\a.wav\ncafé two,2,clips\\é b.wav",
    "case and punctuation": 'audio, transcript\nclips/a.wav, "It\u2019s ""ONE""!" \nclips/é b.wav,Café, - two.\n',
    "quotes as they are": 'path\tsentence\nclips/a.wav\t"It\'s" one\nclips/é b.wav\t"café two\n',
}


@pytest.mark.parametrize("form", SAVED)
def test_a_list_reads_alike_however_it_was_saved(clips, form):
    (clips / "list").write_bytes(SAVED[form] if isinstance(SAVED[form], bytes) else SAVED[form].encode())
    read = [(u.id, u.words, len(u.read(8000))) for u in csv(test=clips / "list").tests["test"]]
    assert read == [("clips/a.wav", ("it's", "one"), 8000), ("clips/é_b.wav", ("café", "two"), 8000)]


def test_a_code_page_must_be_named(clips):
    (clips / "list").write_bytes(CLEAN.encode("cp1252"))
    with pytest.raises(DsrError, match=r"list:3: byte 0xe9"):
        csv(test=clips / "list")
    assert csv(test=clips / "list", encoding="cp1252").tests["test"][1].words == ("café", "two")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "which columns"),
        ("clips/a.wav,anna,one\n", "which columns"),
        ('audio,text\nclips/a.wav,"one\nclips/é b.wav,two\n', "list:2: the double quotes"),
        ('audio,text\nclips/a.wav,"one\nclips/é b.wav,two"\n', "list:2: a double quote is not closed"),
        ("audio,text,speaker\nclips/a.wav,one, two,anna\n", "list:2: 4 columns"),
        ("audio,text\nclips/a.wav,\n", "list:2: .* no transcript"),
        ("audio,text,start,end\nclips/a.wav,one,0:01,2\n", "list:2: '0:01' is not a time"),
        ("audio,text,start,end\nclips/a.wav,one,0.5,2\n", "list:2: .* past the end"),
    ],
)
def test_an_ambiguous_list_is_refused(clips, content, message):
    (clips / "list").write_text(content)
    with pytest.raises(DsrError, match=message):
        csv(test=clips / "list")


def test_all_problems_are_listed_together_before_training(python_m, clips):
    soundfile.write(clips / "long.wav", np.zeros(61 * 8000), 8000)
    (clips / "text.wav").write_text("not audio")
    rows = ["clips/a.wav," + "one " * 20 + "zorblax", "gone.wav,one", "clips/a.wav,two", "text.wav,six", "long.wav,two"]
    (clips / "list").write_text("\n".join(rows))
    result = python_m("dsr.train", "corpus=csv", f"corpus.train={clips}/list", f"cache={clips}/cache", f"out={clips}/o")
    assert "4 problems" in result.error
    for problem in ("list:2: no such file", "list:3: the ID", "cannot be read as audio", "list:5: long.wav lasts 61 s"):
        assert problem in result.err
    assert "cannot be recognised: zorblax" in result.err
    assert not (clips / "cache").exists()


def test_segments_may_end_late_and_commands_run_only_on_request(clips):
    (clips / "wav.scp").write_text(f"r touch {clips}/ran; cat {clips}/clips/a.wav |\n")
    (clips / "segments").write_text("u r 0.5 1.004\n")
    (clips / "text").write_text("u one\n")
    with pytest.raises(DsrError, match=r"wav\.scp:1: .*run_commands=true"):
        kaldi(test=clips)
    assert not (clips / "ran").exists()
    assert len(kaldi(test=clips, run_commands=True).tests["test"][0].read(8000)) == 4000


def test_english_comes_from_the_dictionary_and_other_languages_from_their_letters():
    assert default_lexicon(Counter(["Read,", "it"]), "auto").variants("READ") == (("R", "EH", "D"), ("R", "IY", "D"))
    assert default_lexicon(Counter(["die", "Tür", "öffnen"]), "auto").variants("tür") == (("t", "ü", "r"),)


def test_the_bigram_of_the_transcripts_is_a_distribution_that_prefers_what_it_saw():
    lexicon = Lexicon.of_whole_words("abc")
    grammar = Grammar.from_transcripts([("a", "b"), ("A", "b", "unknown", "a"), ()], lexicon)
    for node in range(len(grammar.final)):
        assert np.exp([grammar.end(node), *(grammar.step(node, word)[1] for word in range(3))]).sum() == pytest.approx(
            1
        )
    assert grammar.log_probability("ab") > grammar.log_probability("ba") > grammar.log_probability("cc") > -20


@pytest.mark.parametrize(
    "renamed", [{}, {"ONE": "Uán", "TWO": "Tú", "SIX": "Siks", "NINE": "Nain"}], ids=["en", "other"]
)
def test_a_list_alone_is_enough_to_train(python_m, small, corpus, tmp_path, renamed):
    texts = read_transcripts(corpus / "train" / "text")
    rows = [f"{key}.wav;{', '.join(renamed.get(word, word) for word in words)}." for key, words in texts.items()]
    (tmp_path / "list.csv").write_text("\n".join(rows))
    options = [option for option in small if not option.startswith("corpus")]
    options += ["corpus=csv", f"corpus.train={tmp_path}/list.csv", f"corpus.audio={corpus}/train"]
    assert python_m("dsr.train", *options, f"out={tmp_path}/run").status == 0
    assert json.loads((tmp_path / "run" / "results.json").read_text())["wer"] <= 15
    assert ("á" if renamed else "AH") in load(tmp_path / "run").server.topology.units


def test_case_and_punctuation_do_not_count_in_lexicons_or_scores(dsr, tmp_path):
    lexicon = Lexicon.from_entries([("A", ("AH",)), ("A.", ("EY",)), ("MR.", ("M",)), ("IT'S", ("IH",))])
    assert list(map(lexicon.find, ["a,", "a.", "Mr", "“It\u2019s"])) == ["A", "A.", "MR.", "IT'S"]
    (tmp_path / "ref").write_text("u Hello, - world!")
    (tmp_path / "hyp").write_text("u HELLO WORLD")
    assert dsr("score", tmp_path / "ref", tmp_path / "hyp").out.startswith("WER 0.00%")


def test_too_large_a_language_is_refused_from_its_header_or_its_size(tmp_path):
    (tmp_path / "lm").write_text("\\data\\\nngram 1=3\nngram 2=9000000\n")
    lexicon = Lexicon.of_whole_words(map(str, range(66_000)))
    for source, message in ((tmp_path / "lm", "prune the model"), ("loop", "66,000 words are too many")):
        with pytest.raises(DsrError, match=message):
            Grammar.for_lexicon(source, lexicon)
