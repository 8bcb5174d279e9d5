"""The ONNX client against the torch stages that it was made from, and streams of any chunks and length."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dsr import DsrError, load, load_client
from dsr.channel import AdaptiveTopN, PosteriorVq, SplitVq, TopN, Uncoded
from dsr.data.audio import read_audio, resample
from dsr.data.resample import Resampler
from dsr.estimator import ConvGru, Mlp, Rnn
from dsr.frontend import Deltas, LogMel, Mfcc, Normaliser, RastaPlp, Stack, WienerMfcc
from dsr.frontend.base import fill_silence
from dsr.recognizer.client.onnx_export import export, quantised
from dsr.recognizer.client.spec import ClientSpec
from dsr.recognizer.client.torch_client import TorchClient
from dsr.stage import StageStream


def dynamics(columns, window=3):
    deltas = Deltas(list(range(columns)), window)
    normaliser = Normaliser(deltas.outputs, columns, running_mean=True)
    normaliser.deviation.fill_(10.0)
    return [deltas, normaliser]


CLIENTS = {
    "mlp": lambda: (Mfcc(), [*dynamics(13), Mlp(39, 14, hidden=9)], TopN(14)),
    "rnn": lambda: (RastaPlp(), [*dynamics(10), Stack(30, 2), Rnn(60, 14, 9)], PosteriorVq(14, 20, entries=8)),
    "gru": lambda: (LogMel(), [*dynamics(32, 0), Stack(32, 3), ConvGru(96, 14, 3, 4, 16).eval()], AdaptiveTopN(14, 30)),
    "split vq": lambda: (Mfcc(), [], SplitVq(14)),
    "wiener": lambda: (WienerMfcc(), [], Uncoded(14)),
    "uncoded": lambda: (Mfcc(16000), [], Uncoded(14)),
}


@pytest.fixture(scope="module", params=CLIENTS)
def exported(request):
    torch.manual_seed(0)
    torch_client = TorchClient(tuple("abcdefghijklmn"), *CLIENTS[request.param]())
    if isinstance(torch_client.codec, SplitVq):
        torch_client.codec.codebooks.normal_(0, 10)
    return torch_client, export(torch_client)


def noise(length):
    return (np.random.default_rng(length).normal(0, 0.05, length) * (np.arange(length) % 3000 > 500)).astype(np.float32)


@pytest.mark.parametrize("length", [0, 199, 400, 700, 1000, 9001])
def test_the_graph_gives_the_torch_stages_values_and_symbols(exported, length):
    torch_client, client = exported
    samples = noise(length)
    with torch.no_grad():
        windows = fill_silence(torch_client.frontend.windows(torch.from_numpy(samples)[None]))
        expected = StageStream([torch_client.frontend, *torch_client.stages]).push(windows, last=True)[0]
    values = client.values(samples)
    np.testing.assert_allclose(values, expected, atol=2e-3, rtol=1e-4)
    np.testing.assert_array_equal(client.symbols(samples), torch_client.codec.encode(torch.from_numpy(values)))


def test_the_stored_torch_stages_export_to_the_same_client(exported):
    _, client = exported
    rebuilt = export(TorchClient.from_spec(ClientSpec.from_tree(client.spec.to_tree())))
    np.testing.assert_array_equal(rebuilt.values(noise(3000)), client.values(noise(3000)))
    assert rebuilt.encode(noise(3000)) == client.encode(noise(3000))


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 9000), max_size=12), rate=st.sampled_from([8000, 11025, 48000]))
def test_any_chunking_gives_the_same_bits(exported, cuts, rate):
    def packets(chunks):
        encoder = exported[1].stream(sample_rate=rate)
        return [packet for chunk in chunks for packet in encoder.push(chunk)] + encoder.finish()

    assert packets(np.split(noise(9000), sorted(cuts))) == packets([noise(9000)])


@pytest.mark.parametrize("rate", [6000, 16000, 44100])
def test_the_clients_resampler_is_torchaudios(rate):
    np.testing.assert_allclose(
        Resampler(rate, 8000).push(noise(5000), True), resample(noise(5000), rate, 8000), atol=1e-5
    )


def test_an_int8_client_is_smaller_and_finds_the_same_words(python_m, model, corpus, tmp_path):
    assert python_m("dsr.export", f"model={model}", "int8=true", f"out={tmp_path}/m").status == 0
    short = load(tmp_path / "m")
    full = load(model)
    assert len(short.client.graph) < 0.6 * len(full.client.graph)
    assert sum(short.transcribe(path) != full.transcribe(path) for path in corpus.glob("test/*.wav")) <= 1
    with pytest.raises(DsrError, match="without int8"):
        TorchClient.from_spec(short.client.spec)
    with pytest.raises(DsrError, match="no float weights"):
        quantised(short.client)
    (tmp_path / "m/client/client.onnx").write_bytes(full.client.graph)
    with pytest.raises(DsrError, match=r"client\.onnx: damaged"):
        load_client(tmp_path / "m")


@pytest.mark.parametrize("pause", [0, 12000])
def test_a_long_stream_gives_its_words_as_it_goes_and_keeps_nothing(model, corpus, pause):
    recognizer = load(model, "builtin")
    samples = read_audio(corpus / "test" / "test0.wav", 8000)
    samples = np.pad(samples[: len(samples) // 80 * 80], (0, pause))
    encoder = recognizer.client.stream()
    decoder = recognizer.server.stream()
    recognizer.server.warm_up()

    def speak(times):
        recognised = 0
        for _ in range(times):
            decoder.push(*encoder.push(samples))
            recognised += sum(len(final.words) for final in decoder.take_finals())
        sys._clear_type_cache()  # it holds up to 4,096 names that compiled code has looked up
        gc.collect()
        return recognised, tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        first, before = speak(30)
        second, after = speak(120)
    finally:
        tracemalloc.stop()
    decoder.push(*encoder.finish())
    rest = len(decoder.finish().words)
    spoken = len(recognizer.transcribe(samples).words)
    assert after - before < 50_000
    assert rest <= 20 * spoken
    assert first + second + rest == pytest.approx(150 * spoken, rel=0.02)
