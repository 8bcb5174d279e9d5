"""Lexicons as other toolkits write them."""

from collections import Counter

import pytest

from dsr import DsrError
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.default import default_lexicon


@pytest.fixture
def read(tmp_path):
    def entries(text):
        (tmp_path / "lexicon").write_text(text, encoding="utf-8")
        return [(word, " ".join(phones)) for word, phones in Lexicon.from_file(tmp_path / "lexicon").entries()]

    return entries


def test_lexicons_in_the_cmu_and_kaldi_styles_read_alike(tmp_path):
    path = tmp_path / "lexicon"
    expected = Lexicon({"READ": (("R", "IY", "D"), ("R", "EH", "D")), "ma": (("m", "a1"),)})
    for text in (
        ";;; c\nREAD  R IY1 D\nREAD(2)  R EH1 D # past\nma m a1",
        "READ\t1.0\tR IY D\n\nREAD 0.5 R EH D\nma m a1",
    ):
        path.write_text(text)
        assert Lexicon.from_file(path) == expected
    path.write_text("READ R IY D\nWRITE\n")
    with pytest.raises(DsrError, match=r"lexicon:2: 'WRITE' has no pronunciation"):
        Lexicon.from_file(path)


@pytest.mark.parametrize(
    "line",
    [
        "lamp\t0.99\t0.2\t1.0\t1.0\tL AE M P",
        "lamp\t1\t0.04\t1.3\t2\tL AE1 M P",
        "lamp 1 0 1 1 L AE M P",
        "lamp 1 L AE M P",
        "lamp 1e-05 L AE M P",
        "lamp .5\tL AE M P",
        "lamp 0,5 L AE M P",
        "lamp -0.69 L AE M P",
        "lamp [lamp] L AE M P",
        "lamp  [Desk lamp]\t0.7  L AE M P sp",
        "lamp\t[]\tL AE M P",
        '"lamp" L AE M P sil',
        "lamp L AE M P #1",
        "lamp\tL\tAE\tM\tP",
        "lamp(2)\tL AE M P\t# a second way",
        "# my words\n#more of them\n;; and so on\n// or so\n#\n# lamp L AA M P\nlamp L AE M P",
        "SENT-END [] sil\nlamp L AE M P",
    ],
)
def test_only_phones_are_taken_for_phones(read, line):
    assert read(line) == [("lamp", "L AE M P")]
    assert read(f"fan F AE N\n{line}\n") == [("fan", "F AE N"), ("lamp", "L AE M P")]


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("oeuf 9 f\nsoeur s 9 R", [("oeuf", "9 f"), ("soeur", "s 9 R")]),
        ("by b 1\ny 1 b", [("by", "b 1"), ("y", "1 b")]),
        ("a 1 12 7\nb 3\nc 0.5 1 3", [("a", "1 12 7"), ("b", "3"), ("c", "1 3")]),
        ("a 37 EY\nb 5 B IY", [("a", "EY"), ("b", "B IY")]),
        ("#HASH HH AE1 SH\n;SEMI S EH1 M IY0", [("#HASH", "HH AE SH"), (";SEMI", "S EH M IY")]),
        ("[noise] [noise]\n<unk>\tspn\n!SIL sil", [("!SIL", "sil"), ("<unk>", "spn"), ("[noise]", "[noise]")]),
        ("\\'EM ah m sp\nT\\303\\234R t y r", [("'EM", "ah m"), ("TÜR", "t y r")]),
        ('"QUOTE K W OW T', [('"QUOTE', "K W OW T")]),
        ("an AE\tN\nfan F AE N", [("an", "AE N"), ("fan", "F AE N")]),
    ],
)
def test_what_only_looks_like_a_number_or_a_comment_is_kept(read, text, entries):
    assert read(text) == entries


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("desk lamp\tD EH S K L AE M P", "'desk lamp' is several words; .* desk_lamp"),
        ("desk lamp\t0.9\tD EH S K L AE M P", "'desk lamp' is several words"),
        ('"desk lamp" D EH S K L AE M P', "'desk lamp' is not one word"),
        ("lamp\t0.99", "'lamp' has no pronunciation"),
        ("lamp\t0.99\t0.2\t1.0\t1.0", "'lamp' has no pronunciation"),
        ("lamp " + "L " * 6000, "a line of over 10,000 characters"),
    ],
)
def test_a_line_that_is_no_entry_is_refused_by_its_number(read, line, message):
    with pytest.raises(DsrError, match=f"lexicon:2: {message}"):
        read(f"fan\tF AE N\n{line}\n")


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u3000"])
def test_other_spaces_stay_within_a_word_in_the_file_and_in_the_model(read, space):
    word = f"10{space}000"
    assert read(f"{word} d i{space}m i l") == [(word, "d i m i l")]
    lexicon = Lexicon({word: (("d", "i"),)})
    assert Lexicon.from_tree(lexicon.to_tree()) == lexicon


def test_the_default_lexicon_tells_an_elided_word_from_the_plain_one():
    lexicon = default_lexicon(Counter(["'em", "em", "'quoted'"]), "cmudict")
    assert lexicon.variants("'em") == (("AH", "M"),)
    assert lexicon.variants("em") == (("EH", "M"),)
    assert lexicon.find("'quoted'") == "quoted"
