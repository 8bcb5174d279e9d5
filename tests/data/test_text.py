"""Text files, transcripts and text normalisation."""

import bz2
import codecs
import gzip
import lzma
import sys
import unicodedata

import pytest

from dsr import DsrError
from dsr.data.normalise import scoring_words, spoken_words
from dsr.data.text import read_lines, read_table, read_text
from dsr.data.transcripts import read_transcripts

SAVED = {
    "plain": lambda text: text.encode(),
    "mark and CRLF": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "decomposed and CR": lambda text: text.replace("é", "e\u0301").replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "DOS": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "unmarked UTF-16": lambda text: text.encode("utf-16-be"),
    "gzip": lambda text: gzip.compress(text.encode(), 1),
    "bzip2": lambda text: bz2.compress(text.encode(), 1),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_reads_alike_however_it_was_saved(tmp_path, form):
    (tmp_path / "text").write_bytes(SAVED[form]("u1 café \n\n  u2 two\n"))
    assert [(line.number, line.text) for line in read_lines(tmp_path / "text")] == [(1, "u1 café"), (3, "u2 two")]


@pytest.mark.parametrize("form", ["mark and CRLF", "decomposed and CR", "UTF-16"])
def test_lines_do_not_depend_on_where_a_block_ends(tmp_path, form):
    for length in range(2**20 - 9, 2**20 + 1):
        text = "x" * (length // 2 if form == "UTF-16" else length) + "é\n\né\n"
        (tmp_path / "text").write_bytes(SAVED[form](text))
        assert read_text(tmp_path / "text") == text


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "text").write_bytes("u1 one\nu2 café\n".encode("cp1252"))
    with pytest.raises(DsrError, match=r"text:2: byte 0xe9 .* UTF-8"):
        list(read_lines(tmp_path / "text"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1251"])
def test_a_named_code_page_holds_only_for_text_that_is_not_unicode(tmp_path, encoding):
    text = "plain\n" * 200_000 + "лампа\n"
    (tmp_path / "text").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "text", "cp1251") == text


def test_the_content_tells_the_compression(tmp_path):
    (tmp_path / "unpacked by a browser.gz").write_text("a line")
    assert read_text(tmp_path / "unpacked by a browser.gz") == "a line"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"mmap lm http://kheafield.com/code format version 5\n\0", "binary file.*ARPA"),
        (gzip.compress(b"\x11\0\0\0Darpa Trigram LM\0" + bytes(range(256))), "binary file.*ARPA"),
        (b"PK\x03\x04\x14\0", "binary file.*workbook as CSV"),
        (bytes(range(250, -1, -1)) * 3, "binary file"),
        (bz2.compress(b"a line\n")[:-9], "damaged or cut short"),
    ],
    ids=["KenLM", "DMP", "workbook", "other", "cut"],
)
def test_a_file_that_is_not_text_is_named(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(DsrError, match=message):
        list(read_lines(tmp_path / "file"))


def test_only_space_and_tab_separate_fields(tmp_path):
    (tmp_path / "text").write_text("take\u30001 10\u00a0000\teuros\n", encoding="utf-8")
    assert read_table(tmp_path / "text")["take\u30001"].text == "10\u00a0000\teuros"


@pytest.mark.parametrize(
    "text",
    [
        "a one two\nb\n",
        "a\tone two\nb\t\n",
        "a one two\t\nb\n",
        "a one two\t\nb\t\n",
        "<s> one two </s> (a)\n(b)\n",
        "one two (a -1234)\n (b 0)\n",
        "a\u00a0one\u00a0two\nb\n",
    ],
)
def test_transcripts_come_in_kaldis_nists_and_sphinxs_forms(tmp_path, text):
    (tmp_path / "text").write_text(text)
    assert read_transcripts(tmp_path / "text") == {"a": ("one", "two"), "b": ()}
    (tmp_path / "text").write_text(text * 2)
    with pytest.raises(DsrError, match=r"text:3: the ID 'a' is already on line 1"):
        read_transcripts(tmp_path / "text")


@pytest.mark.parametrize(
    ("text", "known_ids", "transcripts"),
    [
        ("take 1\ton\ntake 2\t\n", (), {"take 1": ("on",), "take 2": ()}),
        ("take 2\t\n", {"take 2"}, {"take 2": ()}),
        ("on (take 1)\n(uh) off (take (2))\n", (), {"take 1": ("on",), "take (2)": ("(uh)", "off")}),
    ],
)
def test_ids_may_hold_spaces(tmp_path, text, known_ids, transcripts):
    (tmp_path / "text").write_text(text)
    assert read_transcripts(tmp_path / "text", known_ids) == transcripts


def test_no_punctuation_of_any_script_counts_in_scores():
    for mark in (chr(code) for code in range(sys.maxunicode) if unicodedata.category(chr(code))[0] == "P"):
        assert scoring_words([f"{mark}Lamp{mark}"]) == spoken_words(f"{mark}Lamp{mark}", None) == ["lamp"]


@pytest.mark.parametrize(
    ("written", "language", "spoken"),
    [
        ("\u2018lamp on\u2019 (please) worn-out", "en", "lamp on please worn out"),
        ("yes—no on,off and/or", "en", "yes no on off and or"),
        ("don\u02bct don\u2019t don`t 'quoted words'", "en", "don't don't don't quoted words"),
        ("<s> [noise] <unk>, hy\u00adphen </s>", "en", "[noise] <unk> hyphen"),
        ("「はい」\u3000ہے\u06d4 ሰላም። नहीं।", None, "はい ہے ሰላም नहीं"),  # noqa: RUF001
        ("İyi IŞIK", "tr", "iyi \u0131ş\u0131k"),
        ("col·legi Ինչո՞ւ", "ca", "col·legi ինչու"),
        ("Lamp 2, 50% & 3-4", "en", "lamp two fifty percent and three four"),
        ("-5 at 10:00 in the 1990s", "en", "minus five at ten o'clock in the nineteen nineties"),
        ("£1.50 for 5551234", "en", "one pound fifty pence for five five five one two three four"),
        ("1.000 und 2,5", "de", "eintausend und zwei komma fünf"),
        ("10\u00a0000\u00a0!", "fr", "dix mille"),
        ("press # or 2 …", None, "press # or 2"),
        ("lamp 2", "kab", "lamp 2"),
    ],
)
def test_text_becomes_the_words_that_a_reader_says(written, language, spoken):
    assert spoken_words(written, language) == spoken.split()


def test_dsr_score_ignores_punctuation_in_any_script(dsr, tmp_path):
    pairs = [
        ("\u2018lamp on\u2019 (please)", "lamp on please"),
        ("yes—no on,off worn-out", "yes no on off worn out"),
        ("「はい」 ሰላም። İyi", "はい ሰላም iyi"),
        ("don\u02bct", "don't"),
    ]
    for side, name in enumerate(("ref", "hyp")):
        lines = [f"u{number} {pair[side]}\n" for number, pair in enumerate(pairs)]
        (tmp_path / name).write_text("".join(lines), encoding="utf-8")
    assert dsr("score", tmp_path / "ref", tmp_path / "hyp").out.startswith("WER 0.00%")
