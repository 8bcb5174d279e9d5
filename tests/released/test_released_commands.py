"""The `dsr` command of release 0.1.0: its flags, and what it prints."""

import json
import re

import pytest
import soundfile
from release import (
    RATE,
    assert_includes,
    buzz,
    dsr_command,
    loaded,
    model_folder,
    module_command,
    output_of,
    recorded,
    stream_file,
    timed_words,
)

import dsr

LINK = "--packet-ms --copies --link --bit-errors --seed"
FORMATS = "--format text json ctm trn csv"
CONCEALMENT = "--concealment repetition marginalisation uncertainty predictive extended"
FLAGS_AND_CHOICES = {
    "encode": "--raw",
    "decode": f"{FORMATS} {CONCEALMENT} {LINK} --nbest --confidence --rescore --lattices --raw --device "
    "--engine auto k2 builtin",
    "info": "--json",
    "score": "--json",
    "download": "fsdd an4 --to --url",
    "serve": f"{CONCEALMENT} --host --port --rtp-port --workers --origin --tls-cert --tls-key --token-file "
    "--max-connections --max-message-bytes --max-speed --idle-seconds --jitter-ms --drain-seconds",
    "stream": f"{FORMATS} {LINK} --microphone --raw --realtime --rtp --ca-file --token-file",
}
MODEL = model_folder("runners_up")
STREAM = stream_file("runners_up")
WORDS = recorded("fixtures")["runners_up"]["words"]
TEXT = " ".join(word for word, _, _ in WORDS)


@pytest.mark.parametrize("command", FLAGS_AND_CHOICES)
def test_each_command_keeps_its_flags_and_choices(command):
    offered = re.findall(r"[\w-]+", output_of(dsr_command(command, "--help")))
    assert set(FLAGS_AND_CHOICES[command].split()) - set(offered) == set()


def test_the_version_is_printed():
    assert re.match(r"dsr \d+\.\d+", output_of(dsr_command("--version")))


def test_encode_takes_a_client_alone_and_raw_audio(tmp_path):
    soundfile.write(tmp_path / "buzz.wav", buzz(), RATE)
    buzz().astype(">i2").tofile(tmp_path / "buzz.raw")
    output_of(dsr_command("encode", MODEL / "client", tmp_path / "buzz.wav", tmp_path / "wav.dsr"))
    output_of(dsr_command("encode", MODEL, tmp_path / "buzz.raw", tmp_path / "raw.dsr", "--raw", "8000:s16be:1"))
    expected = loaded("runners_up").client.encode(buzz()).to_bytes()
    assert (tmp_path / "wav.dsr").read_bytes() == expected
    assert (tmp_path / "raw.dsr").read_bytes() == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], f"speech\t{TEXT}\n"),
        (["--format", "trn"], f"{TEXT} (speech)\n"),
        (["--format", "csv"], f'"speech","{TEXT}"\n'),
        (
            ["--format", "ctm"],
            "".join(f"speech 1 {start:.2f} {end - start:.2f} {word}\n" for word, start, end in WORDS),
        ),
        (["--link", "0.2,0.5", "--copies", "1,2,5", "--packet-ms", "60", "--bit-errors", "1e-4"], f"speech\t{TEXT}\n"),
    ],
    ids=["text", "trn", "csv", "ctm", "copies"],
)
def test_decode_prints_each_format(options, expected):
    assert output_of(dsr_command("decode", MODEL / "server", STREAM, *options)) == expected


def test_decode_prints_json_with_times():
    result = json.loads(output_of(dsr_command("decode", MODEL, STREAM, "--format", "json")))
    assert_includes(result, {"id": "speech", "text": TEXT})
    assert [[word["word"], word["start"], word["end"]] for word in result["words"]] == WORDS


def test_decode_goes_on_after_a_file_that_fails(tmp_path):
    outcome = dsr_command("decode", MODEL, tmp_path / "nothing.wav", STREAM)
    assert (outcome.status, outcome.out) == (1, f"speech\t{TEXT}\n")
    assert "nothing.wav" in outcome.err


@pytest.mark.k2
def test_decode_gives_alternatives_confidences_and_lattices(tmp_path):
    options = ["--nbest", "2", "--confidence", "--lattices", tmp_path, "--format", "json"]
    best = json.loads(output_of(dsr_command("decode", MODEL, STREAM, *options)).splitlines()[0])
    assert_includes(best, {"id": "speech-1", "text": TEXT})
    assert isinstance(best["score"], float)
    assert all(0 < word["confidence"] <= 1 for word in best["words"])
    assert (tmp_path / "speech.slf").is_file()


def test_score_counts_each_kind_of_error(tmp_path):
    (tmp_path / "ref").write_text("a one two three\nb Four, five.\nc six\nd seven eight\n")
    (tmp_path / "hyp").write_text("one nine three (a)\nfour five five (b)\nseven eight (d)\n")
    figures = json.loads(output_of(dsr_command("score", tmp_path / "ref", tmp_path / "hyp", "--json")))
    assert_includes(figures, {"wer": 37.5, "words": 8, "substitutions": 1, "deletions": 1, "insertions": 1})


def test_export_takes_8_bit_weights_a_lexicon_and_decoding_options(tmp_path):
    (tmp_path / "names.dict").write_text("UNO W AH N\nDOS T UW\nSEIS S IH K S\nNUEVE N AY N\n")
    options = ["int8=true", f"lexicon={tmp_path}/names.dict", "language_model=loop", "decoding.beam=25"]
    output_of(module_command("dsr.export", f"model={MODEL}", f"out={tmp_path}/model", *options))
    facts = json.loads(output_of(dsr_command("info", tmp_path / "model", "--json")))
    assert_includes(facts, {"int8": True, "words": 4, "beam": 25})
    spanish = {"ONE": "UNO", "TWO": "DOS", "SIX": "SEIS", "NINE": "NUEVE"}
    transcript = dsr.load(tmp_path / "model", engine="builtin").server.decode(STREAM)
    assert timed_words(transcript) == [[spanish[word], start, end] for word, start, end in WORDS]
