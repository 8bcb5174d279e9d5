"""`dsr align`, against recordings whose words' times are known."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dsr.data.audio import read_audio

SPEECH = Path(__file__).parents[1] / "fixtures/a70ae63/speech.flac"
TEXT = "Please open the front door."


@pytest.fixture(scope="module")
def twice(tmp_path_factory):
    """The same speech, and again 6 s after its start."""
    samples = read_audio(SPEECH, 16_000)
    path = tmp_path_factory.mktemp("align") / "twice.wav"
    soundfile.write(path, np.concatenate([np.pad(samples, (0, 96_000 - len(samples))), samples]), 16_000)
    return path


@pytest.fixture(scope="module")
def words(dsr, twice):
    return json.loads(dsr("align", "english", twice, TEXT, TEXT).out)["words"]


def test_words_keep_their_place_in_the_sound_and_their_phones_fill_them(words):
    first, second = words[: len(words) // 2], words[len(words) // 2 :]
    for early, late in zip(first, second, strict=True):
        assert early["word"] == late["word"]
        assert late["start"] - early["start"] == pytest.approx(6, abs=0.07)
    power = np.convolve(read_audio(SPEECH, 16_000) ** 2, np.ones(160), "same")
    start, end = np.flatnonzero(power > power.max() / 1000)[[0, -1]] / 16_000
    assert (first[0]["start"], first[-1]["end"]) == pytest.approx((start, end), abs=0.15)
    assert [phone["phone"].upper() for phone in words[0]["phones"]] == ["P", "L", "IY", "Z"]
    for word in words:
        starts, ends = ([phone[edge] for phone in word["phones"]] for edge in ("start", "end"))
        assert [*starts, word["end"]] == [word["start"], *ends]


def test_ctm_and_textgrid_have_the_same_times(dsr, twice, words):
    def printed(*options):
        return dsr("align", "english", twice, TEXT, TEXT, "--format", *options).out.splitlines()

    phones = [phone for word in words for phone in word["phones"]]
    assert [float(line.split()[2]) for line in printed("ctm")] == [word["start"] for word in words]
    assert [line.split()[4] for line in printed("ctm", "--phones")] == [phone["phone"] for phone in phones]
    values = [line.partition(" = ")[2] for line in printed("TextGrid")]
    intervals = [
        (float(start), float(end), text)
        for start, end, text in zip(values, values[1:], values[2:], strict=False)
        if text.startswith('"') and start[:1].isdigit()
    ]
    spoken = [(start, end, text.strip('"')) for start, end, text in intervals if text != '""']
    assert spoken == [(item["start"], item["end"], item.get("word") or item["phone"]) for item in words + phones]
    assert sum(end - start for start, end, _ in intervals) == pytest.approx(2 * intervals[-1][1])


def test_a_lexicon_corrects_a_word_and_a_doubled_phone_stays_two(dsr, tmp_path):
    (tmp_path / "own.dict").write_text("please P L IY IY Z\n")
    result = dsr("align", "english", SPEECH, TEXT, "--lexicon", tmp_path / "own.dict", "--format", "ctm", "--phones")
    assert [line.split()[4].upper() for line in result.out.splitlines()[:5]] == ["P", "L", "IY", "IY", "Z"]


@pytest.mark.parametrize(
    ("model", "text", "message"),
    [
        ("english", "...", "no words"),
        ("english", "antidisestablishmentarianism " * 20, "too short for its text"),
        ("english", __file__, "a file's name"),
        ("dictation", "please", "no phones to align"),
    ],
)
def test_what_cannot_be_aligned_is_refused(dsr, model, text, message):
    assert message in dsr("align", model, SPEECH, text).error
