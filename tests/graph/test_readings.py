"""Grammars mean what their writer meant, or are refused by line."""

import random
import re

import pytest
from num2words import num2words

from dsr import DsrError
from dsr.graph.grammar_compiler import compile_grammar
from dsr.graph.grammars.english.numbers import cardinal, ordinal
from dsr.graph.grammars.readings import Reader
from dsr.graph.grammars.rules import Place, Text
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.arpabet import PHONES
from dsr.graph.limits import GrammarLimits
from dsr.graph.topology import Topology, TopologySettings

LEXICON = Lexicon({"yes": (("Y", "EH", "S"),), "no": (("N", "OW"),)})
TOPOLOGY = Topology.create(TopologySettings(units="phones", states=1, targets="phone"), PHONES)
JSGF = "#JSGF V1.0;\n"


def read(source, lexicon=LEXICON):
    return compile_grammar(source, lexicon, TOPOLOGY)


def tags(grammar, sentence):
    """None if the grammar does not take the sentence."""
    match = grammar.match(sentence.split())
    return " ".join(grammar.tags(match.labels)) if match.is_whole else None


@pytest.mark.parametrize(
    ("source", "heard"),
    [
        (
            "set the gain to .5 {0.5}\nset the gain to 5 {5}\nuse 2.4GHz {2.4}",
            {
                "set the gain to five": "5",
                "set the gain to point five": "0.5",
                "set the gain to zero point five": "0.5",
                "use two point four gigahertz": "2.4",
                "use two four ghz": None,
            },
        ),
        (
            "climb to 1500 feet {1500}\ncall 911 {911}",
            {
                "climb to one thousand five hundred feet": "1500",
                "climb to fifteen hundred feet": "1500",
                "call nine one one": "911",
                "call nine eleven": "911",
            },
        ),
        (
            "tilt to -10° {-10}\ntilt to 10° {10}\nset it to \u20135 {-5}\nset it to 5 {5}",
            {
                "tilt to ten degrees": "10",
                "tilt to minus ten degrees": "-10",
                "set it to five": "5",
                "set it to negative five": "-5",
            },
        ),
        ("volume + {up}\nvolume - {down}", {"volume plus": "up", "volume minus": "down", "volume": None}),
        ("a + b {sum}\na - b {difference}", {"a minus b": "difference", "a b": None}),
        (JSGF + "public <s> = tilt (+10 {up} | -10 {down});", {"tilt plus ten": "up", "tilt ten": None}),
        (JSGF + "public <s> = tilt to +10;", {"tilt to plus ten": "", "tilt to to ten": None}),
        (
            "wake me at 7:00 pm {19}\npay $3 million {3m}",
            {
                "wake me at seven pm": "19",
                "pay three million dollars": "3m",
                "pay three dollars million": None,
            },
        ),
        (JSGF + "public <s> = at 7:00 (am | pm) | go <dsr.number> km;", {"at seven pm": "", "go two kilometers": ""}),
        (
            JSGF + "public <s> = go <dsr.number> {n=} (m | s) | (1 | 2) V | say (3 | m);",
            {"go two seconds": "n=2", "one volt": "", "say meters": None},
        ),
        ("1 minute\n2 minutes\n3 minutes", {"two minutes": ""}),
        ("lamp on\t{on}\t// by day", {"lamp on": "on"}),
        ("start the pump {on}  # only in summer", {"start the pump": "on"}),
        ("start the pump {on} #summer {off}\nstop {off} ; at night", {"start the pump": "on", "stop": "off"}),
        ("start // in summer {on}\nstop  # at night\nwait /* long */ here", {"start": "", "stop": "", "wait here": ""}),
        (
            "// unlock the door {unlock}\n; open it\n  # shut it\nlamp on {on}",
            {"unlock the door": None, "open it": None, "shut it": None, "lamp on": "on"},
        ),
        (
            JSGF + "public <s> = lamp on {on}\n# | unlock the door {unlock}\n  #| open it\n| stop; # the end",
            {"unlock the door": None, "open it": None, "lamp on": "on", "stop": ""},
        ),
        (JSGF + "public <s> = press (# {hash} | #5 {5});", {"press hash": "hash", "press number five": "5"}),
        ("press # {hash}\npress * twice\n- lamp on", {"press pound": "hash", "press star twice": "", "lamp on": ""}),
        (
            "pay $3.50 {usd}\npay £3.50 {gbp}\nto 100°C {c}\nto 100°F {f}\nto 5°C {5}",
            {
                "pay three fifty": None,
                "pay three pounds fifty": "gbp",
                "to one hundred degrees": None,
                "to a hundred degrees celsius": "c",
                "to five degrees": "5",
            },
        ),
        ("press 0 {zero}\npress O {letter}", {"press oh": None, "press zero": "zero", "press o": "letter"}),
        ("dial 911 {code}\ndial 9 11 {date}", {"dial nine eleven": "date", "dial nine hundred eleven": "code"}),
    ],
)
def test_a_grammar_means_what_it_says(source, heard):
    grammar = read(source).grammar
    assert {sentence: tags(grammar, sentence) for sentence in heard} == heard


READINGS = """
1/2 cup = half a cup; one half cup; not one two cup
1½ tsp = one and a half teaspoons; not eleven halves teaspoons
3/4 = three quarters; three fourths; not three four
24/7 = twenty four seven
5-10 min = five to ten minutes; not five ten minutes
5\u201310% = five to ten percent
9am-5pm = nine a m to five p m
-10--5 = minus ten to minus five
555-0123 = five five five oh one two three
192.168.0.1 = one ninety two dot one six eight dot zero dot one; not one ninety two one sixty eight zero one
v1.2 = v one point two; not v one two
2.25 = two point two five; two point twenty five
1984 = nineteen eighty four; one thousand nine hundred and eighty four; one nine eight four
2024 = twenty twenty four; two thousand twenty four
2500 = twenty five hundred; two thousand five hundred
105 = a hundred and five; one oh five; one zero five
10 000 = ten thousand
0800 = oh eight hundred
-$5 = minus five dollars; not five dollars
\u22123 dB = minus three decibels; not three decibels
-.5V = minus point five volts; not point five volts
\u2014 to \u20145 = to minus five; not to five
to - 5 = to minus five; not to five
±2 °C = plus or minus two degrees celsius; plus or minus two degrees
type O- = type o negative; not type o
C# = c sharp; not c
$1.5M = one point five million dollars; one and a half million dollars
$3.50 = three dollars and fifty cents; three fifty; not three dollars
£5-£10 = five to ten pounds
USD 5 = five dollars
45° S = forty five degrees south
20€ = twenty euros; not twenty
7:30 a.m. = seven thirty a m; half past seven a m
19:00 = nineteen hundred; seven p m
7:00 o'clock = seven o'clock
6:00\u202fPM = six pm
5\u00a0m = five meters
12 pm = twelve pm; noon
room #5 = room number five; not room five
No. 5 = number five
1 km = one kilometer; one km
60 km/h = sixty kilometers an hour
5 sq ft = five square feet
5'10" = five foot ten; five feet ten inches; not five ten
"set to 5" = set to five
put 5 in it = put five in it
2x4 = two by four
101st = one hundred and first; not one oh one
May 3 = may third; may the third
2024-05-03 = the third of may twenty twenty four
1980s = nineteen eighties
F-16 = f sixteen; not f minus sixteen
Henry VIII = henry the eighth
Main Rd = main road
Yes\u2014it\u2019s (nearly) worn-out... = yes it's nearly worn out
"""


def can_be_read(parts, words):
    rests = {tuple(words)}
    for readings in parts:
        rests = {rest[len(reading) :] for rest in rests for reading in readings if rest[: len(reading)] == reading}
    return () in rests


@pytest.mark.parametrize("row", READINGS.strip().split("\n"))
def test_a_token_has_its_usual_readings_and_loses_nothing(row):
    written, spoken = row.split(" = ")
    parts = Reader(None, "en")(Text(written, Place("list", 1)))
    for reading in spoken.split("; "):
        assert can_be_read(parts, reading.removeprefix("not ").split()) != reading.startswith("not "), reading


def test_numbers_are_those_of_num2words():
    rng = random.Random(0)
    for number in (rng.randrange(10**digits) for digits in range(1, 14) for _ in range(30)):
        assert cardinal(number)[0] == re.sub("[-,] ?", " ", num2words(number))
        assert ordinal(number)[0] == re.sub("[-,] ?", " ", num2words(number, to="ordinal"))


def test_any_text_is_read_with_its_numbers_or_refused():
    pieces = [*"0159-+.,:/$%°#'\" ", "12", "00", "km", "pm", "m", "A", "May", "st", "½", "²", "\u2013", "\u0663"]
    rng = random.Random(0)
    for _ in range(3000):
        written = "".join(rng.choices(pieces, k=rng.randint(1, 7))).strip()
        try:
            parts = Reader(None, "en")(Text(written, Place("list", 1)))
        except DsrError as error:
            assert str(error).startswith("list:1: ")
            continue
        words = [word for readings in parts for reading in readings for word in reading]
        assert all(re.fullmatch("[a-z']+", word) for word in words), written
        assert not (re.search(r"\d", written) and can_be_read(parts, [])), written


def test_an_initialism_is_also_spelled_out():
    words = read("turn on the LED {led}\nthe LEDs\nthe PTZ camera\nthe lamp led")
    assert words.lexicon.variants("led") == (("L", "EH", "D"), ("EH", "L", "IY", "D", "IY"))
    assert ("EH", "L", "IY", "D", "IY", "Z") in words.lexicon.variants("leds")
    assert words.lexicon.variants("ptz") == (("P", "IY", "T", "IY", "Z", "IY"),)
    assert "ptz" not in words.made_pronunciations
    assert list(read("TURN ON THE LED\nSTOP").reader.initialisms) == ["led"]
    assert len(read("the US", Lexicon({"US": (("AH", "S"),)})).lexicon.variants("us")) == 2


def test_a_lexicons_number_does_not_stand_for_one_with_a_sign():
    grammar = read("to 5 {5}\nto .5 {half}\nto 5% {share}", Lexicon({"5": (("F", "AY", "V"),)})).grammar
    assert [tags(grammar, f"to {said}") for said in ("5", "point five", "five percent")] == ["5", "half", "share"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (JSGF + "public <c> = set the fan to (two:2 | three:3) {speed};", ":2: 'two:2' is in another tool's"),
        (JSGF + "public <c> = (living room):lounge;", ":2: ':lounge' is in another tool's"),
        ("stop\ngo to the $room", r":2: '\$room' is in another tool's"),
        ("set it to (0..100)", ":1: .* is in another tool's"),
        ("set it to five!int", ":1: .* is in another tool's"),
        ("colours = red", ":1: '=' is another tool's"),
        ("turn on the {name}", ":1: in 'the {name}' the braces seem to stand for words"),
        ("[LightOn]\nlamp on", "Rhasspy's sentences.ini"),
        ('language: "en"\nintents:', "YAML"),
        (JSGF + "public <s> =\nunlock the door {unlock | lamp on {on};", ":3: '{' is not closed; add '}'"),
        ("\n\nstop\n\nlamp on {on", ":5: '{' is not closed; add '}', as in the tag of"),
        ("lamp on on}", ":1: '}' closes nothing"),
        ("1. unlock the door\n2. lamp on", ":1: '1.' looks like a line's number"),
        ("stop\n(2) lamp on", r":2: '\(2\)' looks like a line's number"),
        ("unlock the door\tunlock", ":1: a tab begins a second column"),
        ('"unlock the door","unlock"', ":1: ',' with no space begins a second column"),
        ("lamp on {on}\tturns it on", ":1: a tab begins a second column"),
        ("1 lamp on\n2 stop\n3 go", ":1: the lines are numbered"),
        ("lamp on {on} (by day)", r":1: '\(by day\)' looks like a comment"),
        ("lamp on;1", ":1: ';' with no space begins a second column"),
        ("start the pump # only in summer", ":1: '#' could begin a comment or be spoken"),
        (JSGF + "public <s> = lamp on {on} # by day\n| stop;", ":2: '#' could begin a comment or be spoken"),
        (JSGF + "public <s> = volume + {up} | volume - {down};", r":2: '\+' repeats the word before it"),
        (JSGF + "public <s> = pay $3 (million | billion);", ":2: 'million' comes before the currency"),
        (JSGF + "public <s> = pay $ <dsr.number>;", r":2: '\$' has no amount"),
        ("set it to 1,5", ":1: '1,5' could be one number or several"),
        ("on 3/4/2024", ":1: '3/4/2024' could have its day or its month first"),
        ("2^8", r":1: '2\^8' holds the sign '\^'"),
        ("1e-3", ":1: '1e-3' has an exponent"),
        ("stop\n? {help}", r":2: '\?' is punctuation"),
        ("#JSGF V1.0 UTF-8 de;\npublic <s> = 1/2;", ":2: the sign in '1/2' is read only in English"),
        ("#JSGF V1.0 UTF-8 de;\npublic <s> = <dsr.number>;", "<dsr.*> is English"),
        ("go to Paris {fr}\nstop\nGo to Paris! {tx}", ":3: 'Go to Paris! {tx}' is spoken as .* of line 1"),
        ("set 5 {a}\nset five {b}", ":2: .* is spoken as .* of line 1"),
        (JSGF + "public <s> = go <to>;\n<to> = paris {fr}\n| paris {tx};", ":4: .* is spoken as .* of line 3"),
    ],
)
def test_a_slip_is_refused_by_line(source, message):
    with pytest.raises(DsrError, match=message):
        read(source)


@pytest.mark.parametrize(
    ("source", "lines"),
    [
        ("call Jon {jon}\nstop\ncall John {john}", (3, 1)),
        ("ice cream {food}\nI scream {noise}", (2, 1)),
        ("I read it {a}\nI red it {b}\nI reed it {a}", (2, 1)),
        ("the LED {a}\nthe L E D {b}", (2, 1)),
        ("dial 911 {code}\ndial 9 1 1 {digits}", (2, 1)),
        (JSGF + "public <s> = call (<a> | <b>) {name=};\n<a> = Ann | Jon;\n<b> = John | Sue;", (4, 3)),
        (JSGF + "public <a> = [please] stop {a};\npublic <b> = stop [now] {b};", (3, 2)),
        (JSGF + "public <s> = /2/ paris {fr}\n| /1/ paris {tx};", (3, 2)),
    ],
)
def test_lines_that_sound_alike_are_named(source, lines):
    (warning,) = read(source).grammar.warnings
    assert re.match(rf"grammar:{lines[0]}: .* can sound just like .* of line {lines[1]},", warning)


@pytest.mark.parametrize(
    "source",
    [
        "call Jon {john}\ncall John {john}\nlamp on {on}\nLamp on! {on}",
        "the red one {a}\nthe reed one {b}\nread",
        JSGF + "public <s> = (5 | five | 6) {n=} | go <dsr.number> {n=} | go <dsr.letters> {n=};",
    ],
)
def test_lines_that_mean_the_same_or_sound_different_are_no_clash(source):
    assert read(source).grammar.warnings == ()


def test_a_slot_behind_several_bare_words_is_pointed_out():
    (warning,) = read(JSGF + "public <s> = New York {city=};").grammar.warnings
    assert warning.startswith("grammar:2: {city=} takes only 'York'")


def test_a_range_of_numbers_shares_its_beginnings_and_ends():
    grammar = read([f"part number {number} {{{number}}}" for number in range(3000, 5000)]).grammar
    assert len(grammar.word) < 400
    for said in ("four thousand two hundred and six", "forty two oh six", "four two zero six"):
        assert tags(grammar, f"part number {said}") == "4206"
    assert tags(grammar, "part number five thousand") is None


def test_a_list_that_is_too_large_with_all_readings_keeps_the_plainest_and_says_so():
    phrases = [f"room {number}" for number in range(1001, 1100)]
    grammar = compile_grammar(phrases, LEXICON, TOPOLOGY, limits=GrammarLimits(expansion=400)).grammar
    assert [tags(grammar, f"room {said}") for said in ("one thousand five", "one oh oh five")] == ["", None]
    assert grammar.warnings == ("grammar: it is so large that each number has only its plainest readings",)


def test_the_size_of_the_tags_is_known_where_the_graph_is_small():
    def doubled(first, second):
        rules = "".join(f"<r{level}> = <r{level + 1}> {first} | <r{level + 1}> {second};" for level in range(10))
        return read(f"public <a> = one {{n}} <r0>; {rules} <r10> = two {{t}} three;").grammar

    assert doubled("", "").tag_arcs < 50
    assert len(doubled("{a}", "{a}").word) == 3
    assert doubled("{a}", "{a}").tag_arcs > 2**10
