"""`dsr grammar`."""

import json
import subprocess

import pytest
from live import without

LIST = "# lamps\nturn on the LED {led}\nwait 15 min {minutes}\ncall Jon {jon}\ncall John {john}\nask Zorblax\n"
RULES = "import <dsr.number>; import <places>;\npublic <s> = <GARBAGE> fly <number> {miles=} miles to <places> {to=};"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "list.txt").write_text(LIST)
    (tmp_path / "rules.gram").write_text(RULES)
    (tmp_path / "places.txt").write_text("New York\nOslo\n")
    return tmp_path


def test_it_shows_readings_pronunciations_samples_and_clashes_without_torch(folder):
    command = [*without("torch", "torchaudio"), "grammar", folder / "list.txt"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "  3\twait 15 min\twait (fifteen | one five) (minutes | minute | min)" in lines
    assert "  led\tL EH D | EH L IY D IY" in lines
    assert any(line.startswith("  zorblax\tZ ") and line.endswith("(a guess)") for line in lines)
    assert '  turn on the led\t{"tags": ["led"], "slots": {}}' in lines
    assert "list.txt:5: 'call John {john}' can sound just like 'call Jon {jon}' of line 4" in lines[-1]


def test_a_lexicon_corrects_a_guess(dsr, folder):
    (folder / "own.dict").write_text("ZORBLAX Z AO R B L AA\n")
    result = dsr("grammar", folder / "list.txt", "--lexicon", folder / "own.dict")
    assert "  ZORBLAX\tZ AO R B L AA\n" in result.out
    assert "guess" not in result.out
    assert dsr("grammar", folder / "list.txt", "--lexicon", folder / "own.dict", "ask Zorblax").status == 0


def test_it_tries_sentences(dsr, folder):
    result = dsr("grammar", folder / "rules.gram", "Um, let us fly 1500 miles to new york", "fly two miles to Rome")
    taken, other = map(json.loads, result.out.splitlines())
    assert taken["accepted"]
    assert taken["slots"] == {"miles": 1500, "to": "New York"}
    assert taken["tags"] == ["miles=1500", "to=New York"]
    assert (other["accepted"], result.status) == (False, 1)
    assert dsr("grammar", folder / "list.txt", "turn on the L E D", "wait fifteen minutes").status == 0
    assert json.loads(dsr("grammar", folder / "list.txt", "call Sue").out)["expected"] == ["john", "jon"]


def test_a_fault_is_named_by_line(dsr, folder):
    (folder / "list.txt").write_text("\nlamp on {on\n")
    result = dsr("grammar", folder / "list.txt")
    assert (result.status, result.out) == (1, "")
    assert "list.txt:2: '{' is not closed" in result.err
