"""The grammar `dsr`, which any other may import: English numbers, digits and letters."""

from pathlib import Path
from string import ascii_lowercase

from dsr.graph.grammars.english.values import ONES, TEENS, TENS
from dsr.graph.grammars.jsgf import parse_jsgf
from dsr.graph.grammars.meaning import Mark
from dsr.graph.grammars.rules import Marked, Rules
from dsr.graph.limits import GrammarLimits

BUILT_IN = Path("<dsr>")

_JSGF = f"""
public <number> = (/20/ <NULL> | /2/ minus | /1/ negative)
    (/40/ (/30/ <whole> | /1/ zero) (/20/ <NULL> | /2/ <decimals> | /1/ and a half) | /1/ [oh] <decimals>);
public <digits> = (/30/ <numeral> | /2/ double <numeral> | /1/ triple <numeral>)+;
public <digit> = <numeral>;
public <letters> = <name>+;
public <letter> = <name>;

<whole> = /20/ <to_999>
    | /4/ (/5/ <to_999> | /1/ a) thousand [<hundreds_on>]
    | /1/ (/5/ <to_999> | /1/ a) million [/1/ <hundreds_on> | /2/ <to_999> thousand [<hundreds_on>]]
    | /1/ (/9/ ({" | ".join(TEENS[1:])}) | /3/ <tens> <to_9>) hundred [[and] <to_99>];
<hundreds_on> = /3/ <to_999> | /1/ and <to_99>;
<to_999> = /4/ <to_99> | /1/ (/5/ <to_9> | /1/ a) hundred [[and] <to_99>];
<to_99> = /10/ <to_9> | /10/ ({" | ".join(TEENS)}) | /10/ <tens> | /12/ <tens> <to_9>;
<tens> = {" | ".join(TENS)};
<to_9> = {" | ".join(ONES[1:])};
<decimals> = point <numeral>+;
<numeral> = /18/ <to_9> | /2/ zero | /1/ oh | /0.2/ niner;
<name> = {" | ".join(ascii_lowercase)} | zed
    | alpha | bravo | charlie | delta | echo | foxtrot | golf | hotel | india | juliet | kilo | lima | mike | november
    | oscar | papa | quebec | romeo | sierra | tango | uniform | victor | whiskey | x-ray | yankee | zulu;
"""
_MARKS = {
    "number": Mark("number"),
    "digits": Mark("digits"),
    "digit": Mark("digits"),
    "letters": Mark("letters"),
    "letter": Mark("letters"),
}


def built_in_rules() -> Rules:
    rules = parse_jsgf(BUILT_IN, _JSGF, GrammarLimits())
    for name, mark in _MARKS.items():
        rules.named[BUILT_IN, name] = Marked(rules.named[BUILT_IN, name], mark)
    return rules
