"""ARPA files in all their forms, and their limits."""

import bz2
import gzip
import lzma

import pytest
from tiny import TRIGRAM, read_arpa

from dsr import DsrError
from dsr.data.text import Line
from dsr.graph.grammar import Grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.ngram.arpa import parse_arpa


@pytest.fixture
def trigram(tmp_path):
    (tmp_path / "lm.arpa").write_text(TRIGRAM)
    return tmp_path / "lm.arpa"


@pytest.mark.parametrize("compression", [gzip, bz2, lzma])
def test_arpa_files_may_be_compressed_or_have_an_empty_top_order(trigram, tmp_path, compression):
    text = TRIGRAM.replace("ngram 3=2", "ngram 3=2\nngram 4=0").replace("\\end\\", "\\4-grams:\n\\end\\")
    (tmp_path / "lm").write_bytes(compression.compress(text.replace("\n", "\r\n").encode()))
    assert read_arpa(tmp_path / "lm") == read_arpa(trigram)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\", "", "cut short"),
        ("\n\\data\\", "", "not an ARPA"),
        ("-0.4 b a\n", "", "promises 5 2-grams, but there are 4"),
        ("-0.4 b a\n", "-0.4 b a\n-0.4 b b\n", "promises 5 2-grams, but there are more"),
        ("\\3-grams:", "\\3-gram", ":22: expected a heading"),
        ("-0.4 b a", "-0,4 b a", ":19: not a 2-gram"),
        ("-0.4 b a", "-0.4 b", ":19: not a 2-gram"),
    ],
)
def test_a_broken_arpa_file_is_refused_with_the_cause(trigram, old, new, message):
    trigram.write_text(TRIGRAM.replace(old, new))
    with pytest.raises(DsrError, match=message):
        Grammar.from_file(trigram)


@pytest.mark.parametrize("space", ["\u00a0", "\u3000"])
@pytest.mark.parametrize("backoff", ["", "\t-0.3"])
def test_other_spaces_stay_within_a_word(tmp_path, space, backoff):
    text = f"\\data\\\nngram 1=3\n\\1-grams:\n-1\t</s>\n-99\t<s>\n-0.5\t10{space}000{backoff}\n\\end\\\n"
    (tmp_path / "lm").write_text(text, encoding="utf-8")
    assert Grammar.from_file(tmp_path / "lm").words == [f"10{space}000"]


@pytest.mark.parametrize("start", [b"mmap lm http://kheafield.com/code\n\0", b"Trie Language Model\3\0\0\0"])
def test_a_binary_language_model_is_refused(tmp_path, start):
    (tmp_path / "lm").write_bytes(start + bytes(range(256)))
    with pytest.raises(DsrError, match=r"a binary file.*give the ARPA file"):
        Grammar.from_file(tmp_path / "lm")


@pytest.mark.parametrize(
    ("header", "entry", "message"),
    [
        (["ngram 1=10", "\\1-grams:"], "-1 w{0}", "promises 10 1-grams, but there are more"),
        (["ngram 1=10", "\\2-grams:"], "-1 a b", "over 1,000 n-grams"),
        (["\\1-grams:"], "-1 a", "over 1,000 n-grams"),
        (["ngram 1=600", "ngram 2=600"], "-1 a", "over 1,000 n-grams"),
        (["\\1-grams:"], "\\1-grams:", "once for each order"),
        (["ngram 1=10", "\\1-grams:"], "-1 " + "a" * 20_000, "over 10,000 characters"),
        ([], "ngram 1=1", "no .1-grams: heading"),
    ],
    ids=["lying header", "undeclared order", "no header", "honest header", "headings", "long line", "endless header"],
)
def test_an_endless_model_is_refused_while_it_is_read(tmp_path, header, entry, message):
    def lines():
        yield from (Line(tmp_path, 1, text) for text in header)
        yield from (Line(tmp_path, 1, entry.format(number)) for number in range(11_000))
        pytest.fail("the reader went on past its limits")

    with pytest.raises(DsrError, match=message):
        parse_arpa(tmp_path, lines(), max_ngrams=1_000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a preamble without end\n" * 100_000, "over 2,000,000 characters"),
        (b"\\data\\\n" + b"\n" * 4_000_000, "lines, which is the limit"),
    ],
    ids=["preamble", "blank lines"],
)
def test_a_small_archive_of_much_else_is_refused(tmp_path, content, message):
    (tmp_path / "lm.gz").write_bytes(gzip.compress(content))
    with pytest.raises(DsrError, match=message):
        Grammar.for_lexicon(tmp_path / "lm.gz", Lexicon.of_whole_words("a"))


def test_a_model_may_not_have_more_words_than_its_limit_of_ngrams(trigram):
    trigram.write_text("\\data\\\n\\3-grams:\n-1 a b c\n-1 d e </s>\n\\end\\\n")
    with pytest.raises(DsrError, match="over 5 words"):
        read_arpa(trigram, max_ngrams=5)


def test_only_words_with_a_pronunciation_count_towards_the_limit_of_a_graph(trigram, monkeypatch):
    monkeypatch.setattr("dsr.graph.ngram.arpa.MAX_WORDS", 2)
    assert len(Grammar.for_lexicon(trigram, Lexicon.of_whole_words(["a", "b"])).words) == 4
    with pytest.raises(DsrError, match="over 2 words"):
        Grammar.for_lexicon(trigram, Lexicon.of_whole_words(["a", "b", "ab"]))
