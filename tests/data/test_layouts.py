"""Corpora as users have them: the layout is worked out, and nothing that matters is passed over in silence."""

import json
import logging
import shutil

import numpy as np
import pytest
import soundfile
from audio_files import encoded, sweep

from dsr import DsrError
from dsr.console import log
from dsr.data.corpora.auto import auto, csv, read_utterances
from dsr.data.corpora.kaldi import kaldi

RAMP = np.arange(24000, dtype=np.int16)
AUDIO = object()


@pytest.fixture(autouse=True)
def messages_reach_caplog(monkeypatch):
    """A command that ran earlier in this process has sent them to the terminal alone."""
    monkeypatch.setattr(log, "propagate", True)


def write(root, files):
    """Three seconds of audio where the content is `AUDIO`, whatever the suffix."""
    for name, content in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is AUDIO:
            soundfile.write(path, RAMP, 8000, format="WAV")
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def read(path, **options):
    """The words, speaker, and first and last second of each utterance."""
    rows = []
    for utterance in csv(test=path, **options).tests["test"]:
        samples = utterance.read(8000) * 32768 / 8000
        rows.append((" ".join(utterance.words).lower(), utterance.speaker, round(samples[0], 2), round(samples[-1], 2)))
    return rows


def textgrid(tiers, short=False):
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", "xmax = 3", "tiers? <exists>"]
    lines += [f"size = {len(tiers)}", "item []:"]
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        lines += [f"item [{number}]:", 'class = "IntervalTier"', f'name = "{name}"', "xmin = 0", "xmax = 3"]
        lines.append(f"intervals: size = {len(intervals)}")
        for index, (start, end, text) in enumerate(intervals, 1):
            lines += [f"intervals [{index}]:", f"xmin = {start}", f"xmax = {end}", f'text = "{text}"']
    if short:
        lines[3:] = [line.rpartition(" = ")[2].replace("tiers? ", "") for line in lines[3:] if not line.endswith(":")]
    return "\n".join(lines)


def json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


LAYOUTS = {
    "Common Voice": {
        "de/clips/a.mp3": AUDIO,
        "de/clips/b.mp3": AUDIO,
        "de/validated.tsv": 'client_id\tpath\tsentence\tlocale\ns\ta.mp3\t"Lamp on.\ten\ns\tb.mp3\tLamp 2"\ten\n',
        "de/invalidated.tsv": "client_id\tpath\tsentence\tlocale\ns\ta.mp3\tWrong.\ten\n",
        "de/train.tsv": "client_id\tpath\tsentence\tlocale\n",
    },
    "LJSpeech": {
        "wavs/a.wav": AUDIO,
        "wavs/b.wav": AUDIO,
        "metadata.csv": 'a|"Lamp on|"Lamp on\nb|Lamp 2.|Lamp two.\n',
    },
    "a list with no header": {"wavs/a.wav": AUDIO, "wavs/b.flac": AUDIO, "metadata.csv": "a|Lamp on\nb|Lamp two\n"},
    "NeMo": {
        "a.wav": AUDIO,
        "b.wav": AUDIO,
        "manifest.json": json_lines(
            {"audio_filepath": "a.wav", "duration": 3.0, "text": "lamp on"},
            {"audio_filepath": "b.wav", "duration": 3.0, "text": "lamp two"},
        ),
    },
    "a JSON list": {
        "a.wav": AUDIO,
        "b.wav": AUDIO,
        "all.json": json.dumps(
            [{"audio": {"path": "a.wav"}, "sentence": "Lamp on"}, {"audio": {"path": "b.wav"}, "sentence": "Lamp 2"}],
            indent=1,
        ),
    },
    "a list,": {
        "data/test/a.wav": AUDIO,
        "data/test/b.wav": AUDIO,
        "data/test/metadata.csv": "file_name,transcription\na.wav,lamp on\nb.wav,lamp two\n",
        "README.txt": "Recordings of a lamp, in a.wav and b.wav\n",
    },
    "a list of IDs": {"wav/x/a.wav": AUDIO, "wav/y/b.wav": AUDIO, "text": "a lamp on\nb lamp two\n"},
    "beside .lab and .txt": {"a.wav": AUDIO, "a.lab": "Lamp on.\n", "b.m4a": AUDIO, "b.txt": "0 24000 Lamp\ttwo"},
    "beside .txt": {"wav48/s/a.wav": AUDIO, "wav48/s/b.wav": AUDIO, "txt/s/a.txt": "Lamp\non", "txt/s/b.txt": "Lamp 2"},
    "beside .TextGrid": {
        "a.wav": AUDIO,
        "a.TextGrid": textgrid({"ann": [(0, 3, '""Lamp"" on')]}).encode("utf-16"),
        "b.wav": AUDIO,
        "b.TextGrid": textgrid({"words": [(0, 1, "lamp"), (1, 3, "two")], "phones": [(0, 3, "L")]}, short=True),
    },
    "a folder for each word": {"lamp_on/1.wav": AUDIO, "lamp two/1.wav": AUDIO, "_background_noise_/hum.wav": AUDIO},
    "Kaldi": {"a.wav": AUDIO, "b.wav": AUDIO, "wav.scp": "a a.wav\nb b.wav\n", "text": "a lamp on\nb lamp two\n"},
    "LibriSpeech": {
        "dev-clean/1/2/1-2-0.flac": AUDIO,
        "dev-clean/1/2/1-2-1.flac": AUDIO,
        "dev-clean/1/2/1-2.trans.txt": "1-2-0 LAMP ON\n1-2-1 LAMP TWO\n",
        "dev-clean/1/2/._1-2.trans.txt": b"\0\5\x16\7",
    },
    "Sphinx": {
        "wav/s/a.wav": AUDIO,
        "wav/s/b.wav": AUDIO,
        "etc/x_test.fileids": "s/a\ns/b\n",
        "etc/x_test.transcription": "<s> LAMP ON </s> (a)\n<s> LAMP TWO </s> (b)\n",
    },
    "Lhotse": {
        "a.wav": AUDIO,
        "recordings.jsonl": json_lines({"id": "r", "sources": [{"type": "file", "channels": [0], "source": "a.wav"}]}),
        "supervisions.jsonl": json_lines(
            {"id": "a", "recording_id": "r", "start": 0, "duration": 3, "text": "lamp on"},
            {"id": "b", "recording_id": "r", "start": 0, "duration": 3, "text": "lamp two"},
        ),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_folders_layout_is_worked_out_and_told(tmp_path, caplog, layout):
    caplog.set_level(logging.INFO, "dsr")
    rows = read(write(tmp_path, LAYOUTS[layout]))
    assert sorted((words, start, end) for words, _, start, end in rows) == [("lamp on", 0, 3), ("lamp two", 0, 3)]
    assert layout in caplog.messages[0].removeprefix(str(tmp_path))


@pytest.mark.parametrize(
    ("layout", "name"),
    [("Common Voice", "de/validated.tsv"), ("LJSpeech", "metadata.csv"), ("NeMo", "manifest.json"), ("Kaldi", "text")],
)
def test_the_list_itself_may_be_named(tmp_path, layout, name):
    assert [row[0] for row in read(write(tmp_path, LAYOUTS[layout]) / name)] == ["lamp on", "lamp two"]


@pytest.mark.parametrize(
    ("headings", "times"),
    [
        ("start_time,end_time", "1,2"),
        ("start,stop", "1,2"),
        ("begin,end", '"1,0",2 s'),
        ("Start (s),End (s)", "1,2"),
        ("startMs,duration[ms]", "1000,1000"),
        ("offset,duration", "1,1"),
        ("onset,offset", "1,2"),
        ("tbeg,tend", "1,2"),
        ("start,len", "1,1"),
        ("From,To", "0:00:01,0:02.0"),
    ],
)
def test_times_under_any_common_heading_cut_the_audio(tmp_path, headings, times):
    write(tmp_path, {"a.wav": AUDIO, "list": f"audio,{headings},text,speaker_name\na.wav,{times},lamp on,ann\n"})
    assert read(tmp_path / "list") == [("lamp on", "ann", 1, 2)]


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("start_sample", "8000"),
        ("time", "1-2"),
        ("Beginn", "1"),
        ("stime", "1"),
        ("sec_from", "1"),
        ("segment", "1.0-2.0"),
        ("cue", "0:00:01.5"),
    ],
)
def test_a_time_that_is_not_understood_is_an_error(tmp_path, heading, value):
    write(tmp_path, {"a.wav": AUDIO, "list": f"audio,{heading},text\na.wav,{value},lamp on\n"})
    with pytest.raises(DsrError, match=f"list:1: the column '{heading}' looks like a time.*skip_columns"):
        read(tmp_path / "list")
    assert read(tmp_path / "list", skip_columns=[heading])[0][2:] == (0, 3)


def test_times_inside_a_json_audio_object_cut_it(tmp_path):
    record = {"audio": {"path": "a.wav", "start": 1, "end": 2}, "text": "on", "speaker": 7}
    write(tmp_path, {"a.wav": AUDIO, "list": json_lines(record)})
    assert read(tmp_path / "list") == [("on", "7", 1, 2)]


def test_the_columns_that_were_used_and_skipped_are_told(tmp_path, caplog):
    caplog.set_level(logging.INFO, "dsr")
    write(tmp_path, {"a.wav": AUDIO, "list": "file,text,duration,timestamp,gender\na.wav,on,3,2026-01-02 10:00,f\n"})
    read(tmp_path / "list")
    assert "used file as audio, text as text; skipped duration, timestamp, gender; no speakers" in caplog.text


def test_a_textgrids_intervals_are_utterances_and_its_tiers_speakers(tmp_path):
    grid = textgrid({"ann": [(0, 1, ""), (1, 2, "lamp on")], "ben": [(0, 2, ""), (2, 3, "off")]})
    write(tmp_path, {"a.wav": AUDIO, "a.TextGrid": grid})
    assert read(tmp_path / "a.TextGrid") == [("lamp on", "ann", 1, 2), ("off", "ben", 2, 3)]
    write(tmp_path, {"a.TextGrid": grid[:-30]})
    with pytest.raises(DsrError, match="not a whole TextGrid"):
        read(tmp_path)


@pytest.mark.parametrize("name", ["c.webm", "c.recording", "c"])
def test_the_first_row_of_a_list_with_no_header_is_not_lost(tmp_path, name):
    write(tmp_path, {name: AUDIO, "a.wav": AUDIO, "list": f"{name},fan on\na.wav,lamp on\n"})
    assert [row[0] for row in read(tmp_path / "list")] == ["fan on", "lamp on"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a.wav|s1|lamp on\nb.wav|s2|\n", "which columns"),
        ("a.wav,s1,lamp on\nb.wav,s2,\n", "which columns"),
        ("a.wav,s1,lamp on\nb.wav,s2\n", "which columns"),
        ("audio,text,start,num_samples\na.wav,on,1,8000\n", "'num_samples' looks like a time"),
        ("a|s1|lamp on\nb|s2|lamp off\n", "which columns"),
        ("gone.xyz,fan on\na.wav,lamp on\n", "list:1: no such file"),
        ("a.wav,lamp on\nc.wav,its namesake is elsewhere\n", "list:2: no such file"),
        ("c.wav,which one\n", "could be"),
        ('{"audio": "a.wav", "text": "on"}\n{"audio": }\n', "list:2: not JSON"),
        ('{"sound": "a.wav", "text": "on"}\n', "which of sound, text"),
    ],
)
def test_a_list_that_could_be_misread_is_refused(tmp_path, content, message):
    write(tmp_path, {"a.wav": AUDIO, "b.wav": AUDIO, "x/c.wav": AUDIO, "y/c.wav": AUDIO, "list": content})
    with pytest.raises(DsrError, match=message):
        read(tmp_path / "list")


@pytest.fixture
def stereo(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.c_[RAMP, -RAMP], 8000)
    return tmp_path


def test_a_list_chooses_channels(stereo):
    write(stereo, {"list": "audio,channel,text\na.wav,0,on\na.wav,B,off\n", "plain": "a.wav,on\n"})
    assert [row[3] for row in read(stereo / "list")] == [3, -3]
    assert read(stereo / "plain", channel=1)[0][3] == -3


def test_kaldis_fifth_segments_column_is_the_channel(stereo):
    write(stereo, {"wav.scp": "r a.wav\n", "text": "u on\nv off\n", "segments": "u r 0 1 0\nv r 0 1 1\n"})
    assert [round(u.read(8000)[-1] * 32768) for u in kaldi(test=stereo).tests["test"]] == [7999, -7999]


@pytest.mark.parametrize("form", ["folders", "lists", "column"])
def test_a_corpus_keeps_its_own_splits(tmp_path, form):
    splits = ("train", "validation", "test")
    files = {f"{split}/1.wav": AUDIO for split in splits}
    if form == "folders":
        files |= {f"{split}/1.txt": split for split in splits}
    elif form == "lists":
        files |= {f"{split}.csv": f"{split}/1.wav,{split}\n" for split in splits}
    else:
        files["all.csv"] = "audio,text,split\n" + "".join(f"{split}/1.wav,{split},{split}\n" for split in splits)
    corpus = auto(write(tmp_path, files))
    sets = (corpus.train, corpus.dev, corpus.tests["test"], auto(test=tmp_path).tests["test"])
    assert [[u.words[0] for u in utterances] for utterances in sets] == [["train"], ["validation"], ["test"], ["test"]]
    assert len({u.id for u in read_utterances(tmp_path)}) == 3


def test_with_no_splits_training_holds_some_out_and_evaluation_takes_all(tmp_path):
    write(tmp_path, {f"{word}/{take}.wav": AUDIO for word in "12" for take in range(5)})
    corpus = auto(tmp_path)
    assert (len(corpus.train), len(corpus.dev), len(corpus.tests["test"])) == (8, 1, 1)
    assert [u.words for u in auto(test=tmp_path).tests["test"]] == [("1",)] * 5 + [("2",)] * 5


def test_a_test_split_never_stands_in_for_another(tmp_path):
    write(tmp_path, {"a.wav": AUDIO, "b.wav": AUDIO, "train.csv": "a.wav,on\n", "test.csv": "b.wav,off\n"})
    with pytest.raises(DsrError, match="none for dev"):
        auto(train=tmp_path, dev=tmp_path)


def test_bad_entries_are_skipped_only_on_request(tmp_path):
    write(tmp_path, {"a.wav": AUDIO, "list": "a.wav,on\ngone.wav,off\n"})
    with pytest.raises(DsrError, match="no such file"):
        auto(test=tmp_path / "list")
    corpus = auto(test=tmp_path / "list", skip_bad=True)
    assert len(corpus.tests["test"]) == 1
    assert "1 entries were skipped" in corpus.notes[0]


def test_words_suit_the_lexicon_and_the_written_text_is_kept(tmp_path):
    text = "\u2018The X-ray\u2019 (please), worn-out 7."
    write(tmp_path, {"a.wav": AUDIO, "a.txt": text})
    corpus = auto(test=tmp_path)
    (utterance,) = corpus.tests["test"]
    assert (utterance.written, " ".join(utterance.words)) == (text, "the x ray please worn out seven")
    (utterance,) = corpus.respelled({"x-ray": "X-RAY", "7": "7"}.get).tests["test"]
    assert " ".join(utterance.words) == "the X-RAY please worn out 7"


def test_digits_are_not_read_in_english_among_other_words(tmp_path):
    write(tmp_path, {"a.wav": AUDIO, "a.txt": "Schalte Lüfter 2 aus"})
    assert "corpus.language" in auto(test=tmp_path).notes[0]
    assert read(tmp_path)[0][0] == "schalte lüfter 2 aus"
    assert read(tmp_path, language="de")[0][0] == "schalte lüfter zwei aus"


def test_a_variable_rate_mp3_has_its_true_length_in_a_list(tmp_path):
    mp3 = encoded(sweep(44100), 44100, "mp3", "libmp3lame", piped=True, flags="+qscale", global_quality="236")
    write(tmp_path, {"a.mp3": mp3, "list": "audio,start,end,text\na.mp3,2,3,on\n"})
    assert len(csv(test=tmp_path / "list").tests["test"][0].read(8000)) == 8000


def test_check_counts_and_lists_every_problem(dsr, stereo):
    write(stereo, {"b.wav": AUDIO, "c.wav": "not audio"})
    rows = ["a.wav,ann," + "lamp " * 20 + "zorblax", "b.wav,ben,lamp on", "c.wav,ben,on", "gone.wav,ben,off"]
    write(stereo, {"list.csv": "audio,speaker,text\n" + "\n".join(rows)})
    result = dsr("check", stereo, "--json")
    report = json.loads(result.out)
    counts = {"utterances": 2, "hours": 6 / 3600, "speakers": 2, "words": 23, "distinct_words": 3}
    assert (result.status, report["splits"], report["unknown_words"]) == (1, {"train": counts}, ["zorblax"])
    assert sorted(problem.split(":")[1] for problem in report["problems"]) == ["4", "5"]
    assert report["warnings"] == []
    for name in ("c.wav", "gone.wav"):
        shutil.copy(stereo / "b.wav", stereo / name)
    result = dsr("check", stereo / "list.csv", "--channel", "0")
    assert (result.status, result.out.splitlines()[-1]) == (0, "No problems.")


def test_check_does_not_count_speakers_that_nobody_named(dsr, tmp_path):
    write(tmp_path, {"words/yes/a.wav": AUDIO, "words/yes/b.wav": AUDIO, "words/lamp_on/c.wav": AUDIO})
    write(tmp_path, {"list.csv": "file,class\nwords/yes/a.wav,yes\nwords/lamp_on/c.wav,lamp_on\n"})
    assert "unknown" in dsr("check", tmp_path / "words").out
    report = json.loads(dsr("check", tmp_path / "list.csv", "--json").out)
    assert (report["splits"]["train"]["speakers"], report["splits"]["train"]["words"]) == (None, 3)
    assert report["problems"] == report["unknown_words"] == []


def test_check_advises_its_own_flags(dsr, tmp_path):
    write(tmp_path, {"a.wav": AUDIO, "k/wav.scp": f"u1 cat {tmp_path / 'a.wav'} |", "k/text": "u1 stop"})
    assert "--run-commands" in dsr("check", tmp_path / "k").out
    assert dsr("check", tmp_path / "k", "--run-commands").status == 0
    write(tmp_path, {"list.csv": "audio,text,start_sample\na.wav,stop,8000\n"})
    assert '--skip-column "start_sample"' in dsr("check", tmp_path / "list.csv").error
    assert dsr("check", tmp_path / "list.csv", "--skip-column", "start_sample").status == 0


def test_a_supervision_that_several_cuts_overlap_is_one_utterance(dsr, tmp_path):
    def check(second_text):
        recording = {"id": "r", "sources": [{"type": "file", "channels": [0], "source": "a.wav"}]}
        cuts = []
        for start, text in ((0, "stop"), (1.85, second_text)):
            said = [("s1", 0, 1.95, "lamp on"), ("s2", 1.85, 0.8, text)]
            both = [{"id": i, "start": round(s - start, 2), "duration": d, "text": t} for i, s, d, t in said]
            cuts.append(json.dumps({"type": "MonoCut", "start": start, "supervisions": both, "recording": recording}))
        write(tmp_path, {"a.wav": AUDIO, "cuts.jsonl": "\n".join(cuts)})
        return json.loads(dsr("check", tmp_path / "cuts.jsonl", "--json").out)

    assert (check("stop")["splits"]["train"]["utterances"], check("stop")["problems"]) == (2, [])
    assert "the ID 's2' is already on line 1" in check("go")["problems"][0]
