"""Numbers in grammars, and pronunciations for words that a model's lexicon lacks."""

import json
import math
import re
from collections import Counter
from pathlib import Path

import kaldialign
import pytest
from tiny import TRIGRAM

from dsr import DsrError
from dsr.graph.grammar_compiler import compile_grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.arpabet import PHONES
from dsr.graph.lexicon.default import cmu_dictionary, default_lexicon
from dsr.graph.lexicon.letter_to_sound import letter_to_sound
from dsr.graph.limits import GrammarLimits
from dsr.graph.topology import Topology, TopologySettings

ENGLISH = Lexicon({"GO": (("G", "OW"),), "TO": (("T", "UW"),)})


def model(lexicon, units=None, kind="phones"):
    units = units or {unit for _, pronunciation in lexicon.entries() for unit in pronunciation}
    return lexicon, Topology.create(TopologySettings(units=kind, states=1, targets="phone"), units)


def allows(grammar, sentence):
    return grammar.log_probability(sentence.split()) > -math.inf


def test_new_words_come_from_the_dictionary_and_only_guesses_are_reported():
    compiled = compile_grammar(["go read zigbee"], *model(ENGLISH, PHONES))
    assert compiled.grammar.words == ["GO", "READ", "ZIGBEE"]
    assert compiled.lexicon.variants("read") == (("R", "EH", "D"), ("R", "IY", "D"))
    assert compiled.made_pronunciations == {"ZIGBEE": "Z IH G B IY"}
    assert list(ENGLISH.pronunciations) == ["GO", "TO"]


def test_digits_are_spoken_as_numbers():
    grammar = compile_grammar(["go to 21", "to 105 {far}", "go 3rd"], *model(ENGLISH, PHONES)).grammar
    for sentence in ("GO TO TWENTY ONE", "TO ONE HUNDRED AND FIVE", "TO ONE HUNDRED FIVE", "GO THIRD"):
        assert allows(grammar, sentence)
    assert grammar.tags(["TO", "ONE", "HUNDRED", "FIVE"]) == ("far",)


def test_a_phone_that_the_model_lacks_is_replaced_and_reported_or_refused():
    lower_case = Lexicon({"go": (("g", "ow"),)})
    units = {phone.lower() for phone in PHONES - {"OY", "ZH", "IY"}}
    compiled = compile_grammar(["read beige boy"], *model(lower_case, units))
    assert compiled.lexicon.variants("read") == (("r", "eh", "d"),)
    assert compiled.made_pronunciations == {"beige": "b ey sh", "boy": "b ao ih"}
    with pytest.raises(DsrError, match=r"'ME' cannot be recognised, as .* the phone M, nor on one like it"):
        compile_grammar(["go me"], *model(ENGLISH))


def test_a_grapheme_model_spells_new_words_in_its_letters():
    german = model(default_lexicon(Counter(["öffne", "zwei", "Türen"]), "letters"))
    assert compile_grammar(["Öffne Tür"], *german).made_pronunciations == {"tür": "t ü r"}
    assert allows(compile_grammar("#JSGF V1.0 UTF-8 de; public <s> = 2 Türen;", *german).grammar, "zwei türen")
    with pytest.raises(DsrError, match="'2' cannot be recognised, as the language of numbers is not known"):
        compile_grammar(["2 Türen"], *german)
    with pytest.raises(DsrError, match="not trained on the letter 'a'"):
        compile_grammar(["Tat"], *german)


def test_a_whole_word_model_takes_only_its_own_words():
    digits = model(Lexicon.of_whole_words(["one", "two", "7"]), kind="words")
    assert allows(compile_grammar(["1 2 7"], *digits).grammar, "one two 7")
    assert compile_grammar(["12"], *digits).grammar.words == ["one", "two"]
    dial = compile_grammar("public <s> = <dsr.digits> {n=};", *digits).grammar
    assert dial.interpret(["two", "one"]).slots == {"n": "21"}
    with pytest.raises(DsrError, match=r":1: 'thirteen' and 1 more .* whole word; use its words \(7, one, two\)"):
        compile_grammar(["13", "lamp"], *digits)


def test_words_that_cannot_be_pronounced_are_refused():
    with pytest.raises(DsrError, match="neither ARPAbet nor letters"):
        compile_grammar(["chat noir"], *model(Lexicon({"chat": (("ʃ", "a"),)})))
    with pytest.raises(DsrError, match="in Latin letters"):
        compile_grammar(["go 日本"], *model(ENGLISH, PHONES))
    with pytest.raises(DsrError, match="2 words, such as 'ZORBIX', are in no dictionary, and the limit is 1"):
        compile_grammar(["zorbix quuxle"], *model(ENGLISH, PHONES), limits=GrammarLimits(made_pronunciations=1))


def test_an_ngram_model_gets_new_words_and_leaves_out_what_is_not_spoken():
    compiled = compile_grammar(TRIGRAM.replace(" ay", " <unk>"), *model(ENGLISH, PHONES))
    recognisable = {compiled.grammar.words[label] for label in compiled.graph.word if label >= 0}
    assert recognisable == {"a", "ab", "b"}


def test_letter_to_sound_rules_come_close_to_the_dictionary():
    text = (
        "the quick brown fox jumps over lazy dogs while children measure yellow oil near their church and think "
        "about singing a good little song for our tired button factory during thursday area fire various"
    )
    dictionary = cmu_dictionary(text.split())
    made = letter_to_sound(text.split())
    assert {phone for phones in made.values() for phone in phones} <= PHONES
    errors = sum(
        min(kaldialign.edit_distance(phones, made[word])["total"] for phones in dictionary.variants(word))
        for word in text.split()
    )
    assert errors <= 0.05 * sum(map(len, made.values()))


def test_the_manuals_grammars_give_what_it_says():
    page = (Path(__file__).parents[2] / "docs" / "grammars.md").read_text(encoding="utf-8")
    phrases, jsgf = re.findall(r"```(?:text|jsgf)\n(.*?)```", page, re.DOTALL)
    english = model(ENGLISH, PHONES)
    assert compile_grammar(phrases, *english).grammar.tags(["set", "the", "timer", "to", "fifteen"]) == ("timer", "15")

    def rows(heading):
        section = page.split(f"## {heading}\n")[1].split("\n## ")[0]
        found = re.findall(r"^\| (.*) \|$", section.replace("`", ""), re.MULTILINE)[1:]
        assert found
        return [row.split(" | ") for row in found]

    grammar = compile_grammar(jsgf, *english).grammar
    for words, tags, slots in rows("Tags and slots"):
        assert grammar.interpret(words.split())[:2] == (tuple(tags.split(", ")), json.loads(slots))
    for written, spoken in rows("Numbers and signs"):
        grammar = compile_grammar([f"go {written}"], *english).grammar
        assert all(allows(grammar, f"go {sentence}".upper()) for sentence in spoken.split("; "))
