"""Tags, slots, imports and the built-in rules."""

import math
import random

import numpy as np
import pytest
from num2words import num2words

from dsr import DsrError
from dsr.graph.grammar import GARBAGE, Grammar
from dsr.graph.grammars.formats import read_grammar
from dsr.graph.grammars.readings import Reader
from dsr.graph.limits import GrammarLimits
from dsr.storage import load_file, save_file

HEADER = "#JSGF V1.0;\nimport <dsr.*>;\n"


def grammar_of(source):
    rules = read_grammar(source, GrammarLimits(), 0, None)
    return Grammar.from_rules(rules, Reader(None, "en"), GrammarLimits())


def slots(grammar, sentence):
    assert grammar.log_probability(sentence.split()) > -math.inf
    return grammar.interpret(sentence.split()).slots


@pytest.mark.parametrize(
    ("rule", "sentence", "expected"),
    [
        ("(large) {size=twenty ounce} tea", "large tea", {"size": "twenty ounce"}),
        ("go { speed = 3 }", "go", {"speed": "3"}),
        ("go to (St. Mary's | New  York) {place=}", "go to new york", {"place": "New York"}),
        ('go to "Gate 21" {place=}', "go to gate twenty one", {"place": "Gate 21"}),
        ("go to Boston {place=}", "go to boston", {"place": "Boston"}),
        ("set (1 | 15 | 1,500) {n=}", "set one thousand five hundred", {"n": 1500}),
        ("set (-2.5 | 2.5) {n=}", "set minus two point five", {"n": -2.5}),
        ("set (one | twenty one) {n=}", "set twenty one", {"n": 21}),
        ("set it to twenty one {n=}", "set it to twenty one", {"n": 21}),
        ("set two point five million {n=}", "set two point five million", {"n": 2_500_000}),
        ("agent 007 {n=}", "agent zero zero seven", {"n": "007"}),
        ("wait <number> {n=} days", "wait a hundred and five days", {"n": 105}),
        ("<number> {n=}", "fifteen hundred and two", {"n": 1502}),
        ("<number> {n=}", "negative point oh oh oh oh five", {"n": -0.00005}),
        ("<number> {n=}", "two and a half", {"n": 2.5}),
        ("<number> {n=}", "zero", {"n": 0}),
        ("(<number> days) {wait=}", "twenty one days", {"wait": "21 days"}),
        ("dial <digits> {to=}", "dial double oh seven niner", {"to": "0079"}),
        ("(<letters> <digit> <letter>) {call=}", "kilo x ray b four zulu", {"call": "KXB4Z"}),
        ("(minus <dsr.number>) {n=}", "minus four", {"n": -4}),
        ("with ((ham | egg) {top=})+", "with ham egg", {"top": ["ham", "egg"]}),
        ("go [fast] {speed=}", "go", {}),
        ("((red | green) {colour=} lamp) {device=}", "red lamp", {"colour": "red", "device": "red lamp"}),
    ],
)
def test_a_slot_takes_its_value(rule, sentence, expected):
    found = slots(grammar_of(f"{HEADER}public <s> = {rule};"), sentence)
    assert repr(found) == repr(expected)


def test_slots_in_a_list_of_phrases():
    grammar = grammar_of(["set the timer to 15 {minutes=} {timer}", "New York {city=}", "go to (Los Angeles) {city=}"])
    assert grammar.interpret(["set", "the", "timer", "to", "fifteen"])[:2] == (("minutes=15", "timer"), {"minutes": 15})
    assert slots(grammar, "new york") == {"city": "New York"}
    assert slots(grammar, "go to los angeles") == {"city": "Los Angeles"}


def test_the_built_in_number_reads_what_num2words_writes():
    grammar = grammar_of(HEADER + "public <s> = <number> {n=};")
    rng = random.Random(0)
    for number in [
        *range(130),
        *(rng.randrange(-(10**digits), 10**digits) for digits in range(3, 10) for _ in range(40)),
    ]:
        assert slots(grammar, num2words(number).replace("-", " ").replace(",", "")) == {"n": number}


def test_the_words_that_decide_a_tag_are_marked():
    grammar = grammar_of(
        HEADER + "public <s> = [please] (turn on {on} | turn off {off}) the (red lamp | fan) {it=} now;"
    )
    sentence = ["please", "turn", "off", "the", "red", "lamp", "now"]
    assert grammar.interpret(sentence).tagged == (False, True, True, False, True, True, False)
    assert grammar.interpret(sentence[:3]) == ((), {}, (False,) * 3)
    assert grammar_of(["lamp on {on} please"]).interpret(["lamp", "on", "please"]).tagged == (True, True, False)
    assert grammar_of(["lamp on"]).interpret(["lamp", "on"]) == ((), {}, (False, False))


@pytest.mark.parametrize("source", ["public <s> = <GARBAGE> stop {stop};", "<GARBAGE> stop {stop}"])
def test_garbage_is_an_optional_word_label(source):
    grammar = grammar_of(source)
    assert sorted(grammar.words) == [GARBAGE, "stop"]
    assert grammar.tags([GARBAGE, "stop"]) == grammar.tags(["stop"]) == ("stop",)


def test_garbage_alone_is_refused_and_a_rule_of_that_name_is_the_users():
    with pytest.raises(DsrError, match="no sentence with a word"):
        grammar_of("public <s> = <GARBAGE>;")
    assert grammar_of("public <s> = <GARBAGE>; <GARBAGE> = trash;").words == ["trash"]


def test_slots_are_stored_in_a_version_that_older_servers_refuse(tmp_path):
    save_file(tmp_path / "grammar", grammar_of(HEADER + "public <s> = <number> {n=};").to_tree(), "test", 1)
    tree = load_file(tmp_path / "grammar", "test", 1)
    assert slots(Grammar.from_tree(tree), "forty two") == {"n": 42}
    assert tree["tagger"]["version"] == grammar_of(["<GARBAGE> go"]).to_tree()["tagger"]["version"] == 2
    tree["tagger"]["version"] = 3
    with pytest.raises(DsrError, match="upgrade dsr"):
        Grammar.from_tree(tree)


def test_tags_of_version_1_are_read():
    arcs = np.array([[3, 1, -1, 0], [0, 2, 0, -1], [2, 3, 1, -1]], np.int32)
    tagger = {"version": 1, "words": ["lamp", "on"], "tags": ["state=on"], "arcs": arcs, "weights": np.zeros(3)}
    grammar = Grammar.from_tree(grammar_of(["lamp on"]).to_tree() | {"tagger": tagger})
    assert grammar.interpret(["lamp", "on"]) == (("state=on",), {"state": "on"}, (True, True))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "places.txt").write_text("# where\nNew York\nBoston {east}\n")
    (tmp_path / "verbs.gram").write_text("import <main.polite>; public <go> = <polite> <word>; <word> = go;")
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "more.jsgf").write_text("public <go> = run; public <broken> = <missing>;")
    return tmp_path


@pytest.mark.parametrize("statement", ["places", "places.txt", "places.*", "places.places"])
def test_grammars_and_lists_beside_the_file_are_imported(folder, statement):
    (folder / "main.gram").write_text(
        f"import <{statement}>; import <verbs.go>;\n"
        "public <s> = <go> <word> <places> {to=}; public <polite> = please; <word> = to;"
    )
    grammar = grammar_of(folder / "main.gram")
    assert slots(grammar, "please go to new york") == {"to": "New York"}
    assert grammar.tags(["please", "go", "to", "boston"]) == ("east", "to=Boston")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("import <towns>;", "main.gram:2: <towns> needs towns.gram, towns.jsgf or towns.txt beside"),
        ("import <verbs.word>;", "main.gram:2: verbs has no public rule <word>; it has <go>"),
        ("import <dsr.date>;", "dsr has no public rule <date>; it has <number>, <digits>"),
        ("import <../places>;", "is no name to import"),
        ("import <lib.more.go>;", "more.jsgf:1: the rule <missing> is not defined"),
        ("import <verbs.*>; import <lib.more.*>; <t> = <go>;", "main.gram:2: <go> is in .*more.jsgf and .*verbs.gram"),
        ("<t> = <number>;", "add `import <dsr.number>;`"),
    ],
)
def test_a_bad_import_is_refused_by_line(folder, text, message):
    (folder / "main.gram").write_text("public <polite> = please;\n" + text)
    with pytest.raises(DsrError, match=message):
        grammar_of(folder / "main.gram")


@pytest.mark.parametrize("text", ["import <places>; public <s> = <places>;", "public <s> = <places.places>;"])
def test_a_grammar_that_is_text_imports_no_file(folder, monkeypatch, text):
    monkeypatch.chdir(folder)
    with pytest.raises(DsrError, match="imports only <dsr"):
        grammar_of(text)
