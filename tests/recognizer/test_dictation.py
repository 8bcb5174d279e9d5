"""The built-in `dictation` model, as users call it, with a real whisper-tiny on real speech."""

import json
import os
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
import soundfile
import torch
from live import serving_object

import dsr
from dsr.data.audio import read_audio
from dsr.data.augment.noise import active_level, add_noise
from dsr.data.corpora import espeak
from dsr.data.corpora.auto import read_utterances
from dsr.data.resample import resample
from dsr.frontend.base import fill_silence
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.whisper.engine import Hypothesis
from dsr.recognizer.whisper.reconstruction import reconstruct
from dsr.recognizer.whisper.segments import is_sure, speech_spans
from dsr.recognizer.whisper.server import transcribe_uncoded
from dsr.runtime.connection import Connection
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.stage import StageStream
from dsr.training.dictation.sounds import music
from dsr.wire.stream import Stream

RATE = 16_000


@pytest.fixture(scope="module")
def utterances(data):
    """Eight of under six seconds, by several speakers."""
    return [u for u in read_utterances(data / "libri/test")[::7] if 8 <= len(u.words) <= 15][:8]


@pytest.fixture(scope="module")
def speech(utterances):
    return np.concatenate([utterance.read(RATE) for utterance in utterances[:4]])


@pytest.fixture(scope="module")
def model():
    return dsr.load("dictation", whisper="tiny", language="en")


def spoken(text, voice):
    return resample(espeak.speak_all([espeak.Prompt(text, voice, 140, 50)])[0], espeak.SAMPLE_RATE, RATE)


def wer(model, utterances, text):
    reference = model.server.normalise(" ".join(utterance.written for utterance in utterances))
    return error_rate([AlignedWords.compare(reference, model.server.normalise(text))])


@pytest.mark.speech
def test_the_graph_gives_the_symbols_of_the_torch_stages_in_any_chunks(speech):
    client = dsr.load_client("dictation", bit_rate=800)
    stages = TorchClient.from_spec(client.spec)
    with torch.no_grad():
        windows = fill_silence(stages.frontend.windows(torch.from_numpy(speech)[None]))
        latents = StageStream([stages.frontend, *stages.stages]).push(windows, last=True)[0]
    assert (client.symbols(speech) == stages.codec.encode(latents).numpy()).mean() > 0.999
    sender = client.stream()
    packets = [packet for chunk in np.array_split(speech, 37) for packet in sender.push(chunk)]
    assert (*packets, *sender.finish()) == client.encode(speech).packets


@pytest.mark.speech
@pytest.mark.parametrize("bit_rate", [200, 333, 600, 800])
def test_speech_takes_about_the_rate_that_is_asked_for(speech, bit_rate):
    assert 0.7 * bit_rate < dsr.load_client("dictation", bit_rate).encode(speech).bit_rate < 1.1 * bit_rate


@pytest.mark.speech
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_ceiling_is_kept_and_filled_also_in_noise(speech, noise):
    samples = speech + np.random.default_rng(0).normal(0, noise, len(speech)).astype(np.float32)
    client = dsr.load_client("dictation")
    for ceiling in (250, 450):
        assert 0.85 * ceiling < client.encode(samples, max_bit_rate=ceiling).bit_rate <= ceiling


@pytest.mark.speech
def test_long_pauses_do_not_loosen_a_ceiling(dsr, speech, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.pad(speech, 5 * RATE), RATE)
    dsr("encode", "dictation", tmp_path / "a.wav", tmp_path / "a.dsr", "--max-bit-rate", 400)
    assert 340 < 8 * Stream.load(tmp_path / "a.dsr").payload_bytes * RATE / len(speech) < 440
    refused = dsr("encode", "dictation", tmp_path / "a.wav", tmp_path / "b.dsr", "--max-bit-rate", 20)
    assert "takes at least" in refused.err
    assert not (tmp_path / "b.dsr").exists()


@pytest.mark.speech
def test_noisy_speech_gets_nearly_the_rate_of_clean_speech(speech, data):
    noise = read_audio(data / "noise/field/train.flac", RATE)
    noisy = add_noise(speech, noise, 10, active_level(speech, RATE), np.random.default_rng(0))
    client = dsr.load_client("dictation")
    assert client.encode(noisy).bit_rate == pytest.approx(client.encode(speech).bit_rate, rel=0.12)


def has_speech(model, samples):
    activity = reconstruct(model.server.feature_decoder, model.client.symbols(samples)).activity
    return any(is_sure(activity[span]) for span in speech_spans(activity, pause_frames=50))


@pytest.mark.speech
def test_words_said_alone_go_to_whisper(model, data):
    clips = read_utterances(data / "keywords/dev")[::2]
    assert sum(not has_speech(model, clip.read(RATE)) for clip in clips) < 0.04 * len(clips)


def test_tunes_seldom_go_to_whisper(model):
    tunes = [0.05 * music(4 * RATE, np.random.default_rng(seed)) for seed in range(20)]
    assert sum(has_speech(model, tune) for tune in tunes) <= 3


@pytest.mark.speech
def test_pauses_cost_next_to_nothing_and_the_gain_changes_little(speech):
    client = dsr.load_client("dictation")
    size = client.encode(speech).payload_bytes
    assert client.encode(np.pad(speech, 10 * RATE)).payload_bytes < 1.1 * size
    assert client.encode(speech * 30).payload_bytes == pytest.approx(size, rel=0.03)


def test_play_overwrites_no_stream_and_needs_a_model_that_sends_the_voice(dsr, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(RATE), RATE)
    dsr("encode", "english", tmp_path / "a.wav", tmp_path / "a.dsr")
    assert "end it in .wav" in dsr("play", "dictation", tmp_path / "a.wav", tmp_path / "a.dsr").error
    assert "cannot be played" in dsr("play", "english", tmp_path / "a.dsr", tmp_path / "b.wav").error
    assert "a.dsr" in dsr("play", "dictation", tmp_path / "a.dsr", tmp_path / "b.wav").error


def test_a_rate_outside_its_range_is_refused(dsr, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(RATE), RATE)
    assert "200" in dsr("encode", "dictation", tmp_path / "a.wav", tmp_path / "a.dsr", "--bit-rate", 100).error


@pytest.mark.speech
@pytest.mark.whisper
class TestWords:
    def test_a_long_recording_gives_its_words_at_their_times(self, model, utterances):
        parts = [np.pad(utterance.read(RATE), (0, RATE // 2)) for utterance in utterances]
        audio = np.concatenate([np.zeros(5 * RATE, np.float32), *parts])
        assert len(audio) > 35 * RATE
        transcript = model.transcribe(audio)
        assert wer(model, utterances, transcript) < 30
        starts = [word.start for word in transcript.words]
        assert starts == sorted(starts)
        assert 4.7 < starts[0] < 6.0
        assert len(audio) / RATE - 2 < transcript.words[-1].end <= len(audio) / RATE

    def test_a_loud_beep_before_the_speech_costs_no_words(self, model, utterances):
        def after(sound):
            parts = [utterance.read(RATE) for utterance in utterances]
            texts = [model.transcribe(np.concatenate([sound, part * 0.05 / abs(part).max()])) for part in parts]
            return wer(model, utterances, " ".join(texts))

        beep = np.pad(0.5 * np.sin(np.arange(4800) * 2 * np.pi / 16), (0, 1600)).astype(np.float32)
        assert after(beep) < after(beep[:0]) + 8

    def test_the_commands_agree_and_the_language_is_detected(self, dsr, model, utterances, speech, tmp_path):
        soundfile.write(tmp_path / "a.wav", speech, RATE)
        assert dsr("encode", "dictation", tmp_path / "a.wav", tmp_path / "a.dsr").status == 0
        assert "dictation-2" in dsr("info", tmp_path / "a.dsr").out
        lines = dsr("decode", "dictation", tmp_path / "a.wav", tmp_path / "a.dsr", "--whisper", "tiny").out.splitlines()
        from_audio, from_stream = (line.split("\t")[1] for line in lines)
        assert from_audio == from_stream
        assert wer(model, utterances[:4], from_audio) < 30

    def test_a_live_stream_gives_a_result_at_each_pause(self, model, utterances):
        finals = []

        def heard(words, final):
            if final:
                finals.append(words)

        with serving_object(model.server) as url, Connection(model.client, url, on_result=heard) as connection:
            for utterance in utterances[:3]:
                connection.send(np.pad(utterance.read(RATE), (0, 2 * RATE)))
            connection.finish()
        assert len(finals) >= 3
        assert wer(model, utterances[:3], " ".join(finals)) < 40

    def test_it_is_evaluated_over_a_lossy_link(self, python_m, utterances, speech, tmp_path):
        (tmp_path / "set").mkdir()
        soundfile.write(tmp_path / "set/a.wav", speech, RATE)
        (tmp_path / "set/a.txt").write_text(" ".join(utterance.written for utterance in utterances[:4]))
        options = (
            "model=dictation",
            f"corpus={tmp_path / 'set'}",
            "link=c2",
            "whisper=tiny",
            f"out={tmp_path / 'out'}",
        )
        result = python_m("dsr.evaluate", *options)
        assert result.status == 0, result.err
        results = json.loads((tmp_path / "out/results.json").read_text())
        assert results["link"]["lost_packets"] > 0
        assert results["wer"] < 50
        assert (tmp_path / "out/report.html").is_file()

    def test_more_tokens_than_one_pass_gives_are_not_lost(self, model, utterances, speech, monkeypatch):
        monkeypatch.setattr("dsr.recognizer.whisper.transcriber._MAX_NEW_TOKENS", 40)
        transcript = model.transcribe(speech)
        assert len(transcript.words) > 40
        assert wer(model, utterances[:4], transcript) < 40
        assert transcript.words[-1].end > len(speech) / RATE - 1.5

    @pytest.mark.parametrize("pause", [1, 3])
    def test_a_second_language_after_a_pause_is_not_translated(self, model, data, pause):
        english = read_audio(data / "libri/test/audio/1089-134686-0010.flac", RATE)
        spanish = spoken("Buenos días, necesitamos agua y comida para los niños esta noche.", "es")
        stream = model.client.encode(np.concatenate([english, np.zeros(pause * RATE, np.float32), spanish]))
        transcript = dsr.load_server("dictation", whisper="base").decode(stream).lower()
        assert "my stick" in transcript
        assert "esta noche" in transcript

    @pytest.mark.parametrize("times", [4, 5])
    def test_repeats_that_were_said_are_kept(self, model, data, times):
        sentence = read_audio(data / "libri/test/audio/1089-134686-0010.flac", RATE)
        assert model.transcribe(np.tile(sentence, times)).lower().count("my stick") == times

    def test_a_loop_that_the_audio_has_no_time_for_is_cut_and_has_no_confidence(self, model, speech, monkeypatch):
        transcriber = model.server.transcriber
        tokens = transcriber._vocabulary.prompt("Stop" + " man overboard" * 12, 99)[1:]
        looping = Hypothesis(tokens, np.full(len(tokens), -0.01), 4 * np.arange(len(tokens) + 1), True, 0.0)
        monkeypatch.setattr(transcriber, "_search", lambda *_: looping)
        transcript = model.transcribe(speech[: 2 * RATE])
        assert transcript == "Stop man overboard man overboard"
        assert [word.confidence > 0 for word in transcript.words] == [True, False, False, False, False]

    @pytest.mark.parametrize(
        ("seconds", "no_speech", "log_probability", "text"),
        [(1, 0.7, -2.0, "up"), (1, 0.95, -0.5, ""), (5, 0.7, -2.0, ""), (5, 0.95, -0.5, "up")],
    )
    def test_a_doubtful_lone_word_is_kept_and_a_sure_one_in_silence_is_not(
        self, model, monkeypatch, seconds, no_speech, log_probability, text
    ):
        transcriber = model.server.transcriber
        tokens = transcriber._vocabulary.prompt("up", 9)[1:]
        heard = Hypothesis(tokens, np.array([log_probability]), np.array([0, 20]), True, no_speech)
        monkeypatch.setattr(transcriber, "_search", lambda *_: heard)
        words = transcriber.transcribe(np.zeros((100 * seconds, 80), np.float32), model.server.model.decoding).words
        assert [word.text for word in words] == text.split()

    def test_no_word_reaches_into_a_pause(self, model, utterances):
        for first, second in pairwise(utterance.read(RATE) for utterance in utterances[:5]):
            words = model.transcribe(np.concatenate([first, np.zeros(RATE, np.float32), second])).words
            start = len(first) / RATE
            assert words[0].end < start < words[-1].start
            assert [word for word in words if word.end > start + 0.05 and word.start < start + 0.95] == []

    def test_wrong_words_have_less_confidence(self, model, utterances):
        right, wrong = [], []
        for utterance in utterances:
            transcript = model.server.decode(model.client.with_bit_rate(300).encode(utterance.read(RATE)))
            assert 0 < transcript.confidence < 1
            said = set(model.server.normalise(utterance.written))
            for word in transcript.words:
                (right if said.issuperset(model.server.normalise(word.text)) else wrong).append(word.confidence)
        assert np.mean(wrong) < np.mean(right) - 0.15

    def test_a_played_stream_holds_the_words_at_their_times(self, dsr, model, utterances, speech, tmp_path):
        audio = np.pad(speech, (20 * RATE, 0))  # so that it is made in two blocks
        model.client.encode(audio).save(tmp_path / "a.dsr")
        assert dsr("play", "dictation", tmp_path / "a.dsr", tmp_path / "a.wav").status == 0
        played = read_audio(tmp_path / "a.wav", RATE)
        assert len(played) == pytest.approx(len(audio), abs=0.1 * RATE)
        assert wer(model, utterances[:4], transcribe_uncoded(model.server, played[20 * RATE :])) < 35
        envelopes = [samples[: 35 * RATE].reshape(-1, 320).std(axis=1) ** 0.5 for samples in (audio, played)]
        assert np.corrcoef(envelopes)[0, 1] > 0.9

    def test_a_prompt_gives_a_name_its_spelling(self, model, utterances):
        [utterance] = [each for each in utterances if "GILCHRIST" in each.written]
        stream = model.client.encode(utterance.read(RATE))
        assert "Gilchrist" not in model.server.decode(stream)
        assert "Gilchrist" in model.server.with_decoding(prompt="Holmes turned to Gilchrist.").decode(stream)

    def test_silence_and_noise_give_no_words(self, model, data):
        rain, rate = soundfile.read(data / "noise/known/rain.flac", frames=80_000, dtype="float32")
        assert model.transcribe(rain, rate) == ""
        assert model.transcribe(np.zeros(5 * RATE)) == ""
        assert model.transcribe(np.zeros(0)) == ""


@pytest.mark.whisper
@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--language", "klingon", "such as en"),
        ("--whisper", "./none", "no such folder"),
        ("--whisper", ".", "holds no"),
    ],
)
def test_bad_options_are_named(dsr, tmp_path, option, value, cause):
    soundfile.write(tmp_path / "a.wav", np.zeros(RATE), RATE)
    assert cause in dsr("decode", "dictation", tmp_path / "a.wav", "--whisper", "tiny", option, value).error


@pytest.mark.whisper
def test_a_downloaded_whisper_is_a_folder_that_the_server_takes(dsr, tmp_path):
    folder = dsr("download", "whisper", "--whisper", "tiny").out.strip()
    soundfile.write(tmp_path / "a.wav", np.zeros(RATE), RATE)
    assert dsr("decode", "dictation", tmp_path / "a.wav", "--whisper", folder).out == "a\t\n"


def test_offline_it_says_what_to_fetch(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(RATE), RATE)
    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "empty")}
    command = [sys.executable, "-m", "dsr.cli", "decode", "dictation", tmp_path / "a.wav"]
    result = subprocess.run(command, env=offline, capture_output=True, text=True)
    assert result.returncode == 1
    assert "openai/whisper-small is not on this machine" in result.stderr
    assert "dsr download whisper" in result.stderr
