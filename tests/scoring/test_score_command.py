"""`dsr score`, on files as people have them."""

import itertools
import json
import subprocess
import sys

import kaldialign
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsr.scoring.alternatives import nearest
from dsr.scoring.formats import FORMATS, formatted
from dsr.scoring.transcript import Transcript, Word
from dsr.scoring.wer import AlignedWords

HEARD = "a\twe need a pump\nb\tsend two boats\n"
STM = "a 1 anna 0.00 2.00 <o,f0,female> we need a pump\nb 1 ben 0.00 2.00 <o,f0,male> send two boats\n"
WORDS = st.lists(st.sampled_from(["a", "b", "cc", "dd"]), max_size=8)


@pytest.fixture
def run(dsr, tmp_path):
    def scored(reference, hypothesis, *flags):
        (tmp_path / "ref").write_text(reference, encoding="utf-8")
        (tmp_path / "hyp").write_text(hypothesis, encoding="utf-8")
        return dsr("score", tmp_path / "ref", tmp_path / "hyp", *flags)

    return scored


@pytest.fixture
def score(run):
    def figures(*arguments):
        result = run(*arguments, "--json")
        assert result.status == 0, result.err
        return json.loads(result.out)

    return figures


@pytest.mark.parametrize(
    "reference",
    [
        STM,
        ";; a comment\na 1 7 1.0 2.0 a pump\na 1 7 0.0 1.0 we (uh) need\nb A ben 0.0 2.0 send two boats\n",
        ";; a comment\nwe need a pump (a)\nsend two boats (b)\n",
        "we { want / need } a pump (a)\nsend { uh / @ } { a few / two } boats (b)\n",
        "a\tanna\twe need a pump\nb\tben\tsend two boats\n",
        "anna\ta\twe need a pump\nanna\tb\tsend two boats\n",
        "a Anna: we need a pump\nb Speaker 2: send two boats\n",
        "speaker;id;text\nanna;a;We need a pump.\nben;b;Send two boats!\n",
        "audio,text\nclips/a.wav,we need a pump\nclips\\b.flac,send, two boats\n",
        "clips/a.wav\twe need a pump\nclips/b.wav\tsend two boats\n",
        "```\nid,text\na,\x1b[32mwe need a pump\x1b[0m\nb,send two boats\n```\n",
        "a,we need a pump\nb,send two boats\n",
        "a [noise] we need <unk> a pump ++BREATH++\nb send [door slams] two boats {cough}\n",
        "a we need a pump\nb send 2 boats\n",
    ],
)
def test_a_reference_scores_alike_in_every_form(score, reference):
    figures = score(reference, HEARD)
    assert (figures["wer"], figures["words"]) == (0, 7)
    assert score(reference, HEARD.replace("pump", "lamp"))["substitutions"] == 1


@pytest.mark.parametrize("style", FORMATS)
def test_every_format_that_decode_prints_is_read(score, style):
    said = {"take 1": ["stop"], "b": ["go"]}
    transcripts = {name: Transcript([Word(text, 0.5, 1.25) for text in texts]) for name, texts in said.items()}
    printed = "\n".join(line for name, words in transcripts.items() for line in formatted(name, words, style))
    figures = score("clips/take_1.wav\tstop\nclips/b.wav\tgo on\n", printed)
    assert (figures["words"], figures["deletions"], figures["substitutions"], figures["insertions"]) == (3, 1, 0, 0)


@pytest.mark.parametrize(
    ("said", "written"),
    [
        ("the crew has thirty six members", "The crew has 36 members."),
        ("climb to one thousand five hundred feet", "Climb to 1500 feet"),
        ("climb to fifteen hundred feet", "Climb to 1,500 feet"),
        ("call nine one one from room one oh five", "Call 911 from room 105."),
        ("pay three million dollars and ten percent", "Pay $3 million & 10%"),
        ("one two three", "1, 2, 3"),
    ],
)
def test_digits_match_the_words_that_were_said(score, said, written):
    assert score(f"a {said}", f"a {written}")["wer"] == score(f"a {written}", f"a {said}")["wer"] == 0
    assert score(f"a {said}", f"a {written}".translate(str.maketrans("1356", "2478")))["wer"] > 0


def test_digits_in_another_language_need_its_name(run, score):
    pair = ("a wir brauchen zwölf Pumpen", "a wir brauchen 12 Pumpen")
    assert "--language" in run(*pair).err
    assert score(*pair, "--language", "de")["wer"] == 0


def test_a_mark_does_not_match_the_spoken_word(score):
    assert score("a [noise] stop", "a noise stop")["insertions"] == 1


def test_an_ignored_stretch_of_stm_is_not_scored(score):
    reference = "a 1 anna 0.0 1.0 stop\na 1 gap 1.0 2.0 ignore_time_segment_in_scoring\n"
    assert score(reference, "a 1 0.20 0.50 stop 0.9\na 1 1.20 0.50 music 0.4\n")["wer"] == 0


@pytest.mark.parametrize(
    ("reference", "hypothesis", "cause"),
    [
        ("1\n00:00:00,000 --> 00:00:02,000\nstop\n", "a stop", "subtitles"),
        ("a\tstop\t0.9\nb\tgo\t0.8\n", "a stop", "more than two columns"),
        (STM + "c 1 cat stop\n", HEARD, "ref:3: not STM or CTM"),
        ("id,speaker\na,anna\n", "a stop", "names no words"),
        ("on/1.wav on\noff/1.wav off\n", "1 on", "does not tell which"),
        ("a " + "word " * 300_000, "a word", "1,048,576 characters"),
    ],
    ids=["subtitles", "columns", "STM", "header", "stem", "long"],
)
def test_what_cannot_be_scored_is_refused_with_its_cause(run, reference, hypothesis, cause):
    assert cause in run(reference, hypothesis).error


def test_speakers_that_only_spaces_set_apart_are_pointed_out(run):
    assert "If it is a speaker" in run("a anna we need a pump\nb ben send two boats\n", HEARD).err


def test_details_show_aligned_errors_and_speakers(run, score, tmp_path):
    heard = "a we need lamp\nb send two boats now\n"
    assert "  ref: send two boats *\n  hyp: send two boats now\n" + " " * 22 + "I\n" in run(STM, heard, "--details").out
    rates = {"anna": 50, "ben": 33.33}
    assert {name: each["wer"] for name, each in score(STM, heard, "--details")["speakers"].items()} == rates
    (tmp_path / "utt2spk").write_text("a anna\nb ben\n")
    assert list(score(STM.replace("ben", "ANNA."), heard, "--details")["speakers"]) == ["anna"]
    assert {name: each["wer"] for name, each in score(HEARD, heard, "--details")["speakers"].items()} == rates


def test_characters_are_counted_without_spaces(score):
    figures = score("a 你好世界。", "a 你好 世间", "--cer")
    assert (figures["cer"], figures["characters"]) == (25, 4)


@pytest.mark.whisper
def test_whispers_normaliser_knows_spellings_and_contractions(score):
    pair = ("a the colour is not grey", "a The color isn't gray.")
    assert score(*pair)["wer"] > score(*pair, "--normaliser", "whisper")["wer"] == 0


@given(WORDS, WORDS)
def test_alignments_have_kaldis_edit_distance(reference, hypothesis):
    aligned = AlignedWords.of(reference, hypothesis)
    assert len(aligned.errors) == sum(said != heard for said, heard in kaldialign.align(reference, hypothesis, ""))
    assert [[pair[side] for pair in aligned.pairs if pair[side]] for side in (0, 1)] == [reference, hypothesis]


@given(st.lists(st.lists(WORDS.map(lambda words: words[:2]), min_size=1, max_size=3), max_size=4), WORDS)
def test_the_chosen_alternatives_are_the_best_of_all(stretches, other):
    def errors(wordings):
        return len(AlignedWords.of(list(itertools.chain(*wordings)), other).errors)

    assert errors(nearest(stretches, other)) == min(map(errors, itertools.product(*stretches)))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux's RLIMIT_DATA")
def test_a_long_transcript_is_scored_in_little_memory(tmp_path):
    words = [str(number) for number in range(100_000)]
    (tmp_path / "ref").write_text(" ".join(["u", *words]))
    (tmp_path / "hyp").write_text(" ".join(["u", *(word for word in words if not word.endswith("05"))]))
    code = "from dsr.cli.main import main; from resource import *; setrlimit(RLIMIT_DATA, (2**30, 2**30)); main()"
    printed = subprocess.check_output([sys.executable, "-c", code, "score", "ref", "hyp"], cwd=tmp_path, text=True)
    assert printed.startswith("WER 1.00%")


@pytest.mark.speech
def test_evaluation_does_not_count_marks_for_noises(python_m, data, tmp_path):
    clip = data / "an4" / "wav" / "an4test_clstk" / "marh" / "an433-marh-b.flac"
    (tmp_path / "list.csv").write_text(f"audio,text\n{clip},[door slams] enter four five ++UM++ eight two one <unk>\n")
    (tmp_path / "g.txt").write_text("enter four five eight two one\nstop\n")
    options = [f"grammar={tmp_path}/g.txt", f"corpus={tmp_path}/list.csv", f"out={tmp_path}/run"]
    assert python_m("dsr.evaluate", "model=english", *options).status == 0
    results = json.loads((tmp_path / "run" / "results.json").read_text())
    assert (results["wer"], results["words"]) == (0, 6)
