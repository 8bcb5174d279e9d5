"""Phrase lists and JSGF, against an enumeration of their languages."""

import itertools
import math
import random
import subprocess
import sys

import numpy as np
import pytest
from tiny import LEXICON, TRIGRAM, sentence_scores, topology

from dsr import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.grammar_compiler import compile_grammar
from dsr.graph.grammars.clashes import Clashes
from dsr.graph.limits import GrammarLimits
from dsr.graph.numerator import fewest_frames
from dsr.storage import load_file, save_file

WORDS = ["a", "ab", "b"]
LONGEST = 4
HEADER = "#JSGF V1.0;\ngrammar test;\n"
HALF = math.log(0.5)


@pytest.fixture(autouse=True)
def clashes_are_allowed(monkeypatch):
    """Random grammars often give the same words different tags."""
    monkeypatch.setattr("dsr.graph.grammar_compiler.find_clashes", lambda *arguments: Clashes([], set()))


def compiled(source, **limits):
    return compile_grammar(source, LEXICON, topology(), limits=GrammarLimits(**limits))


def language(grammar):
    """The log probability of each sentence of up to `LONGEST` words."""
    sentences = (words for length in range(LONGEST + 1) for words in itertools.product(grammar.words, repeat=length))
    scores = {" ".join(sentence): grammar.log_probability(sentence) for sentence in sentences}
    return {text: score for text, score in scores.items() if score > -math.inf}


# The reference: a language is the best log probability of each pair of a sentence and its tags.


def best_of(parses):
    best = {}
    for key, score in parses:
        best[key] = max(score, best.get(key, -math.inf))
    return best


def concatenated(first, second):
    return best_of(
        ((words + more_words, tags + more_tags), score + more_score)
        for (words, tags), score in first.items()
        for (more_words, more_tags), more_score in second.items()
        if len(words + more_words) <= LONGEST
    )


def mixed(languages, weights):
    return best_of(
        (key, score + math.log(weight / sum(weights)))
        for parses, weight in zip(languages, weights, strict=True)
        for key, score in parses.items()
    )


def repeated(parses):
    """A further round that has no words only costs, so only the first may be such."""
    once = {key: score + HALF for key, score in parses.items()}
    with_words = {key: score for key, score in once.items() if key[0]}
    result = once
    for _ in range(LONGEST):
        result = best_of([*result.items(), *concatenated(result, with_words).items()])
    return result


def random_expansion(rng, depth, rules):
    """JSGF text and its language. It adds the rules that it refers to."""
    nothing = {((), ()): 0.0}
    if not depth:
        word = rng.choice([*WORDS, *WORDS, *WORDS, "<NULL>", "<VOID>"])
        return word, {"<NULL>": nothing, "<VOID>": {}}.get(word, {((word,), ()): 0.0})
    text, parses = random_expansion(rng, depth - 1, rules)
    other_text, other = random_expansion(rng, rng.randrange(depth), rules)
    kind = rng.choice(["then", "then", "or", "weighted", "optional", "+", "*", "tag", "rule"])
    if kind == "then":
        return f"({text} {other_text})", concatenated(parses, other)
    if kind == "or":
        return f"({text} | {other_text})", mixed([parses, other], [1, 1])
    if kind == "weighted":
        return f"(/3/ {text} | /0.5/ {other_text})", mixed([parses, other], [3, 0.5])
    if kind == "optional":
        return f"[{text}]", mixed([parses, nothing], [1, 1])
    if kind == "+":
        return f"({text})+", repeated(parses)
    if kind == "*":
        return f"({text})*", mixed([repeated(parses), nothing], [1, 1])
    if kind == "tag":
        tag = f"t{rng.randrange(9)}"
        return f"({text}) {{{tag}}}", concatenated(parses, {((), (tag,)): 0.0})
    rules.append(f"<r{len(rules)}> = {text};\n")
    return f"(<r{len(rules) - 1}> <r{len(rules) - 1}>)", concatenated(parses, parses)


def random_grammar(seed):
    rng = random.Random(seed)
    while True:
        rules = []
        text, parses = random_expansion(rng, 5, rules)
        if any(words for words, _ in parses):
            return f"{HEADER}public <top> = {text};\n{''.join(rules)}", parses


@pytest.mark.parametrize("seed", range(60))
def test_a_random_grammar_has_the_sentences_weights_and_tags_of_its_enumeration(seed):
    text, parses = random_grammar(seed)
    grammar = compiled(text).grammar
    expected = best_of((" ".join(words), score) for (words, _), score in parses.items())
    assert language(grammar) == pytest.approx(expected, abs=1e-4)
    for sentence, score in expected.items():
        words = tuple(sentence.split())
        assert parses[words, grammar.tags(words)] == pytest.approx(score)


@pytest.mark.parametrize("seed", range(12))
def test_the_graph_has_the_grammars_sentences_and_silence_alone(seed):
    """One frame a phone, so that four frames hold each sentence that is short enough."""
    result = compiled(random_grammar(seed)[0])
    hmms = topology()
    scores = np.zeros((LONGEST, hmms.states))
    scores[:, hmms.silence_states] = -1000
    found = sentence_scores(result.graph, result.grammar.words, scores)
    assert found.pop("") < -1000
    sentences = language(result.grammar)
    expected = {text: sentences[text] for text in sentences if text and fewest_frames(text.split(), LEXICON, hmms) <= 4}
    assert found == pytest.approx(expected, abs=1e-4)


def test_prefix_trees_give_an_ngram_model_the_scores_that_kaldifst_gives():
    result = compiled(TRIGRAM)
    scores = np.random.default_rng(0).normal(size=(4, topology().states))
    composed = decoding_graph(result.grammar, LEXICON, topology())
    assert composed.offsets.tolist() != result.graph.offsets.tolist()
    expected = sentence_scores(composed, result.grammar.words, scores)
    assert sentence_scores(result.graph, result.grammar.words, scores) == pytest.approx(expected, abs=0.01)


def test_rules_that_cannot_be_determinised_keep_their_weights():
    grammar = compiled(HEADER + "public <s> = (a | b)* ab | (a | b | ab)* ay;").grammar
    assert len(grammar.successors(0, grammar.words.index("a"))) == 2
    assert grammar.log_probability(["a", "b", "ab"]) == pytest.approx(6 * HALF)
    assert grammar.log_probability(["a", "b", "ay"]) == pytest.approx(4 * HALF - 2 * math.log(3))


@pytest.mark.parametrize(
    ("text", "sentences"),
    [
        ("a b\n\n# a comment\r\nB, AB!\ra b\n", {"a b", "b ab"}),
        (["a b", "a\nab"], {"a b", "a ab"}),
        ("\ufeff#JSGF V1.0 UTF-8 en-US;grammar x.y;public<s>=a<y.t>|<x.y.t>;<t>=b;", {"a b", "b"}),
        ('/** doc\n * @example a\n */ public <s> = "a b" // | ab\n | b /* ; */ ;', {"a b", "b"}),
        ("public <s> = a; public <t> = b; <unused> = zzz;", {"a", "b"}),
        ("public <s> = /1/ a | /0/ b | / 2.5f / ab;", {"a", "ab"}),
        ("public <s> = a <VOID> | b <NULL>;", {"b"}),
        ("public <s> = a [<t>]; <t> = b <s>;", {"a", "a b a"}),
    ],
)
def test_the_ways_to_write_a_grammar(text, sentences):
    assert set(language(compiled(text).grammar)) == sentences


def test_tags_come_in_order_and_are_stored_with_the_grammar(tmp_path):
    text = HEADER + r'public <s> = (<item> {item})+ b {end: \} "x"}; <item> = a {1} | ab { 2 };'
    save_file(tmp_path / "grammar", compiled(text).grammar.to_tree(), "test", 1)
    grammar = Grammar.from_tree(load_file(tmp_path / "grammar", "test", 1))
    assert grammar.is_rules
    assert grammar.tags(["AB", "a", "b"]) == ("2", "item", "1", "item", 'end: } "x"')
    assert grammar.tags(["ab", "a"]) == grammar.tags(["nothing"]) == ()
    assert compiled(["a b {on}", "b {x} a {off}"]).grammar.tags(["b", "a"]) == ("x", "off")


def test_a_file_is_known_by_its_content_and_a_string_is_never_a_file(tmp_path):
    path = tmp_path / "a"
    for content, words in [
        (b"a b\n", ["a", "b"]),
        (TRIGRAM.encode(), ["a", "ab", "ay", "b"]),
        ((HEADER + "public <s> = b;").encode("utf-16"), ["b"]),
        ("#JSGF V1.0 ISO8859-1 de;\npublic <s> = tür 2;".encode("latin-1"), ["tür", "zwei"]),
    ]:
        path.write_bytes(content)
        assert Grammar.from_file(path).words == words
    path.write_text("b")
    with pytest.raises(DsrError, match="cannot be recognised"):
        compiled(str(path))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <s> = a\n<t> = b;", ":4: a new rule begins, but <s> of line 3 has no ';'"),
        ("public <s> = a", ":3: expected ';' at the end of <s>, but found the end"),
        ("public <s> = (a\n\n| b];", r":5: expected '\)' for the '\(' of line 3, but found '\]'"),
        ("public <s> = a | ;", ":3: expected a word"),
        ("public <s> = a;\n<t> = <u>;", ":4: the rule <u> is not defined"),
        ("public <s> = a;\n<s> = b;", ":4: the rule <s> is already defined"),
        ("<s> = a;", "no rule is public"),
        ("import <other.*>;", ":3: <other.\\*> is in another file"),
        ("public <s> = /1/ a | b;", ":3: only some of these alternatives have a weight"),
        ("public <s> = /-1/ a | /2/ b;", ":3: '/-1/' is no weight"),
        ("public <s> = /0/ a;", ":3: these weights add up to 0"),
        ("/* a\n\npublic <s> = a;", r":3: '/\*' is not closed"),
        ("\npublic <s> = a {tag;", ":4: '{' is not closed"),
        ('public <s> = "a;', ":3: '\"' is not closed"),
        ("public <s> = a };", ":3: '}' closes nothing"),
        ("public <s> = <s> a | b;", ":3: <s> refers to itself before its end"),
        ("public <s> = a <t> b | b;\n<t> = <s>;", ":4: <s> refers to itself before its end"),
        ("public <s> = a <s>;", "allows no sentence"),
        ("public <s> = <NULL>;", "allows no sentence"),
    ],
)
def test_broken_jsgf_is_refused_by_line(rules, message):
    with pytest.raises(DsrError, match=message):
        compiled(HEADER + rules)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("", "the grammar is empty"),
        ([], "the grammar is empty"),
        ("a\na [b]", r":2: '\[' has no meaning in a list of phrases"),
        ("a b /1e-20/", ":1: '/1e-20/' has no meaning"),
        ("a\n{tag}", ":2: a tag without a phrase"),
        ('<?xml version="1.0"?>\n<grammar/>', "SRGS in XML"),
        ('["a b", "b"]', "JSON"),
        ("a \ud800", "not text"),
        (["a", 3], "not text"),
        (None, "not text"),
    ],
)
def test_what_is_no_grammar_is_refused(source, message):
    with pytest.raises(DsrError, match=message):
        compiled(source)


DOUBLING = "".join(f"<r{level}> = <r{level + 1}> <r{level + 1}>;" for level in range(40))
CHAIN = "".join(f"<r{level}> = <r{level + 1}>;" for level in range(60))


@pytest.mark.parametrize(
    ("source", "limits", "message"),
    [
        ("a b\n" * 30, {"characters": 100}, "over 100 characters"),
        ("a b\n" * 30, {"expansion": 50}, ":26: the list has over 50 words"),
        ("a\nb\nab", {"words": 2}, ":3: the grammar has over 2 different words"),
        ("a " * 3000, {}, ":1: a line of over 5,000 characters"),
        ("public <s> = " + "a " * 3000 + ";", {}, ":1: over 5,000 characters with no break"),
        ("a" * 101, {}, ":1: a word of over 100 characters"),
        ("public <s> = " + "(" * 5000 + "a" + ")" * 5000 + ";", {}, "nested over 50 deep"),
        (f"public <s> = <r0>; {CHAIN} <r60> = a;", {}, "nested over 50 deep"),
        ("public <s> = " + "a " * 99 + ";", {"expansion": 50}, "over 50 words and operators"),
        (f"public <s> = <r0>; {DOUBLING} <r40> = a;", {"expansion": 5000}, "written out, the rules have over 5,000"),
        (f"public <s> = <r0>; {DOUBLING} <r40> = <VOID>;", {"expansion": 5000}, "written out"),
        ("public <s> = " + "[a] [b] " * 200 + ";", {"expansion": 5000}, "options and repeats come to over 5,000"),
        ("a b ab " * 30, {"graph_arcs": 100}, "over 100 phone arcs"),
        (TRIGRAM, {"graph_arcs": 20}, "over 20 phone arcs"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_grammar_past_a_limit_is_refused(source, limits, message):
    with pytest.raises(DsrError, match=message):
        compiled(source, **limits)


def test_a_large_loop_of_tagged_words_stays_one_node():
    choices = " | ".join(f"{WORDS[number % 3]} {{{number}}}" for number in range(900))
    assert len(compiled(f"public <s> = ({choices})+;").grammar.final) == 2


def test_grammars_compile_without_torch(tmp_path):
    (tmp_path / "lm.arpa").write_text(TRIGRAM)
    code = """
import sys
sys.modules.update(torch=None, scipy=None)
from pathlib import Path
from dsr.graph.grammar_compiler import compile_grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import Topology, TopologySettings
topology = Topology.create(TopologySettings(units="words", states=1, targets="phone"), "ab")
for source in ("a b", "public <s> = a+;", Path(sys.argv[1])):
    print(compile_grammar(source, Lexicon.of_whole_words("ab"), topology).grammar.words)
"""
    result = subprocess.run([sys.executable, "-c", code, tmp_path / "lm.arpa"], capture_output=True, text=True)
    assert result.stdout.splitlines() == ["['a', 'b']", "['a']", "['a', 'ab', 'ay', 'b']"], result.stderr
