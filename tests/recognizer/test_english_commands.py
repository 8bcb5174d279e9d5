"""`english` acts on what was said, at its defaults."""

import io
import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

import dsr
from dsr.data.audio import read_audio, resample
from dsr.data.corpora import espeak

pytestmark = [pytest.mark.speech, pytest.mark.flite]

RATE = 16_000
KEYWORDS = ["yes", "no", "up", "down", "left", "right", "go", "stop"]


@pytest.fixture(scope="module")
def english():
    return dsr.load("english", "builtin")


@pytest.fixture(scope="module")
def hear(english):
    def hear(grammar, samples, **options):
        return english.server.with_decoding(**options).with_grammar(grammar).decode(english.client.encode(samples))

    return hear


def said(*parts):
    """A synthetic voice says the texts, with a pause of so many seconds for each number."""
    texts = [part for part in parts if isinstance(part, str)]
    spoken = iter(espeak.speak_all([espeak.Prompt(text, "en-us", 150, 50) for text in texts]))
    pieces = [next(spoken) if isinstance(part, str) else np.zeros(int(part * espeak.SAMPLE_RATE)) for part in parts]
    return resample(np.concatenate(pieces, dtype=np.float32), espeak.SAMPLE_RATE, RATE)


def flite(text, voice="rms"):
    wav = subprocess.check_output(["flite", "-voice", voice, "-t", text, "-o", "/dev/stdout"])
    return soundfile.read(io.BytesIO(wav), dtype="float32")[0]


@pytest.mark.parametrize("voice", ["rms", "slt"])
@pytest.mark.parametrize(
    ("listed", "opposite"),
    [
        ("start the pump", "stop the pump"),
        ("lock the door", "unlock the door"),
        ("turn on the fan", "turn off the fan"),
    ],
)
def test_the_opposite_of_a_command_is_rejected(hear, voice, listed, opposite):
    assert hear([listed], flite(listed, voice)) == listed
    assert hear([listed], flite(opposite, voice)).rejected


def test_a_like_sounding_alternative_lowers_the_confidence_only_if_it_means_something_else(hear):
    samples = flite("timer for fifty minutes")
    same, other = (
        hear(["timer for fifty minutes {long}", f"timer for fifteen minutes {{{tag}}}"], samples, threshold=0)
        for tag in ("long", "short")
    )
    assert other.confidence < 0.9 < same.confidence


@pytest.mark.parametrize(
    ("grammar", "text", "tag"),
    [
        (["set the gain to .5 {0.5}", "set the gain to 5 {5}"], "set the gain to five", "5"),
        (["use 2.4GHz {2.4}"], "use two point four gigahertz", "2.4"),
        (["climb to 1500 feet {1500}"], "climb to one thousand five hundred feet", "1500"),
        (["call 911 {911}"], "call nine one one", "911"),
        (["turn on the LED {led}"], "turn on the L E D", "led"),
        (["tilt to -10° {-10}", "tilt to 10° {10}"], "tilt to ten degrees", "10"),
        (["tilt to -10° {-10}", "tilt to 10° {10}"], "tilt to minus ten degrees", "-10"),
        (["wake me at 7:00 pm {19}"], "wake me at seven P M", "19"),
        (["pay $3 million {3m}"], "pay three million dollars", "3m"),
        (["start the pump {on}  # only in summer"], "start the pump", "on"),
    ],
)
def test_signs_and_digits_are_heard_as_people_say_them(hear, grammar, text, tag):
    assert hear(grammar, flite(text)).tags == (tag,)


def test_a_phrase_that_the_client_mishears_is_not_taken_for_its_opposite(hear):
    samples = said("lamp on")  # it hears no N in this voice, so the phrase itself may be rejected
    assert hear(["lamp on {on}", "lamp off {off}"], samples).tags in ((), ("on",))
    assert hear(["lamp off"], samples).rejected


@pytest.mark.parametrize(("voice", "word"), [(said, "off"), (flite, "on"), (flite, "off")])
def test_a_short_listed_phrase_is_accepted_and_its_opposite_is_not(hear, voice, word):
    samples = voice(f"lamp {word}")
    assert hear(["lamp on {on}", "lamp off {off}"], samples).tags == (word,)
    assert hear(["lamp on" if word == "off" else "lamp off"], samples).rejected


def test_one_other_word_in_a_listed_phrase_is_rejected(hear, data):
    grammar = ["enter one five eight two one {code}", "turn on the kitchen light {on}"]
    four = read_audio(data / "an4/wav/an4test_clstk/marh/an433-marh-b.flac", RATE)
    assert hear([*grammar, "enter four five eight two one {four}"], four).tags == ("four",)
    for samples, word in ((four, "one"), (flite("turn off the kitchen light"), "on")):
        result = hear(grammar, samples)
        assert (result, result.tags, result.commands, result.rejected) == ("", (), (), True)
        assert result.unmatched[0].weakest_word == word


@pytest.mark.parametrize("seconds", [0, 0.5, 1, 3])
def test_a_message_is_accepted_only_whole(hear, seconds):
    assert hear(["start the pump {on}"], said(seconds, "start the pump")).tags == ("on",)
    for parts in (("do not", seconds, "start the pump"), ("start the pump", seconds, "tomorrow")):
        result = hear(["start the pump {on}"], said(*parts))
        assert (result, result.rejected, result.unmatched[0].nearest) == ("", True, "start the pump")


@pytest.mark.parametrize("seconds", [1, 1.5, 4])
def test_a_hesitation_does_not_end_a_command(hear, seconds):
    samples = said("open the garage", seconds, "door", seconds, "start the pump")
    result = hear(["open the garage door {door}", "start the pump {pump}"], samples)
    assert [command.tags for command in result.commands] == [("door",), ("pump",)]


@pytest.mark.parametrize(("clip", "word"), [("1d919a90-047", "go"), ("2ad772d6-206", "stop")])
def test_a_faint_command_never_gives_the_result_of_silence(hear, data, clip, word):
    samples = read_audio(data / f"keywords/dev/audio/{clip}.opus", RATE)
    for result in (hear(KEYWORDS, samples), hear(KEYWORDS, samples, threshold=0)):
        assert result.confidence is not None
        assert result or (result.rejected and result.unmatched)
    assert hear(KEYWORDS, samples) in (word, "")
    assert hear(KEYWORDS, np.zeros(RATE, np.float32)).confidence is None


def test_a_long_list_keeps_its_own_phrases(hear, data):
    digits = [read_audio(data / f"fsdd/recordings/{digit}_jackson_1.wav", RATE) for digit in "1234"]
    phrases = ["one two three four", *(f"part number {number}" for number in range(3000, 12999))]
    assert hear(phrases, np.pad(np.concatenate(digits), round(0.3 * RATE))) == "one two three four"


def test_garbage_lets_a_command_stand_among_other_words(hear):
    grammar = "import <dsr.number>; public <c> = <GARBAGE> timer for <number> {minutes=} minutes <GARBAGE>;"
    (command,) = hear(grammar, said("could you start a timer for twenty five minutes now thank you")).commands
    assert (command.text, command.slots) == ("timer for twenty five minutes", {"minutes": 25})
    assert hear(grammar, said("could you tell me about the weather tomorrow")).rejected


def test_most_real_orders_are_right_with_their_slots(hear, data):
    grammar = (data / "orders/coffee.jsgf").read_text()
    orders = list(json.loads((data / "orders/dev/tags.json").read_text()).items())[:12]
    results = [hear(grammar, read_audio(data / f"orders/dev/audio/{name}.opus", RATE)) for name, _ in orders]
    slots = [[command.slots for command in result.commands] for result in results]
    assert (
        sum(found == [dict(tag.split("=") for tag in tags)] for found, (_, tags) in zip(slots, orders, strict=True))
        >= 10
    )


def test_no_command_is_made_of_a_crowds_murmur(hear, data):
    grammar = (data / "orders/coffee.jsgf").read_text()
    assert hear(grammar, read_audio(data / "noise/known/babble.flac", RATE)).commands == ()


class TestTune:
    @pytest.fixture
    def folder(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        (tmp_path / "g.txt").write_text("open the door {open}\nclose the door {close}\nstart the pump {pump}\n")
        clips = {"clips/a": "open the door", "clips/b": "close the door", "clips/c": "start the pump"}
        for name, text in {**clips, "others/d": "what a lovely morning"}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            soundfile.write(f"{name}.wav", said(text), RATE)
        return tmp_path

    def test_it_takes_tags_or_transcripts_and_counts_each_outcome(self, dsr, folder):
        (folder / "list.csv").write_text(
            "audio,transcript\nclips/a.wav,Open the door!\nclips/b.wav,close the door\nclips/c.wav,open the door\n"
        )
        (folder / "clips/tags.json").write_text('{"a": ["open"], "b.wav": "close", "c": ["open"]}', encoding="utf-16")
        command = ("tune", "english", "--grammar", "g.txt", "--others", "others", "--json")
        by_tags, by_text = (json.loads(dsr(*command, path).out) for path in ("clips", "list.csv"))
        assert by_tags == by_text
        (point,) = (point for point in by_tags["curve"] if point["threshold"] == 0.5)
        expected = {"right": 2 / 3, "wrong": 1 / 3, "rejected": 0, "near_misses": 0, "others": 0, "threshold": 0.5}
        assert point == pytest.approx(expected)

    def test_it_suggests_a_threshold_that_decode_bears_out_and_draws_the_curve(self, dsr, folder):
        (folder / "clips/tags.json").write_text('{"a": ["open"], "b": ["close"], "c": ["pump"]}')
        out = dsr("tune", "english", "--grammar", "g.txt", "clips", "--plot", "curve.png").out
        threshold = out.partition("Suggested: --threshold ")[2].split()[0]
        assert "100.0% right" in out
        assert (folder / "curve.png").read_bytes().startswith(b"\x89PNG")
        decoded = dsr("decode", "english", "clips/c.wav", "--grammar", "g.txt", "--threshold", threshold)
        assert decoded.out == "c\tstart the pump\n"

    def test_it_names_what_is_wrong(self, dsr, folder):
        shutil.copy("clips/a.wav", "clips/a.flac")
        for tags, message in (('{"a": []}', "2 recordings are named 'a'"), ('{"b": 5}', "b: "), ("{", "Invalid JSON")):
            (folder / "clips/tags.json").write_text(tags)
            assert message in dsr("tune", "english", "--grammar", "g.txt", "clips").error
        assert "--grammar" in dsr("tune", "english", "clips").error
