"""Cutting a stream for Whisper. A stand-in for the feature decoder hears speech wherever a latent is set."""

from itertools import pairwise, product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsr import DsrError
from dsr.channel import LatentQuantiser
from dsr.recognizer.whisper.feature_decoder import FeatureDecoder
from dsr.recognizer.whisper.online_decoder import WhisperDecoder
from dsr.recognizer.whisper.reconstruction import NumpyFeatureDecoder
from dsr.recognizer.whisper.spectrum import log_mel_spectra, with_bands
from dsr.recognizer.whisper.timing import best_path
from dsr.recognizer.whisper.tokens import repetitions, split_words
from dsr.scoring.transcript import Word
from dsr.storage.int8_weights import dequantise_weights, quantise_weights
from dsr.wire.base import LOST

PAYLOAD = LatentQuantiser(2, 40).payload


def feature_decoder(quantised, level, arrived):
    """Like the real one, it takes a lost frame for speech."""
    speech = (quantised.any(axis=1) | ~arrived).astype(float)
    return np.tile(speech.repeat(4)[:, None], 80), 20 * speech - 10


def one_word_for_each_sound(spectra, is_pause):
    assert len(spectra) <= 3000
    edges = np.flatnonzero(np.diff(spectra[:, 0] > 0.5, prepend=False, append=False)) / 100
    return [Word("word", start, end, 0.5) for start, end in edges.reshape(-1, 2).tolist()]


def decoder(endpoint_ms=None):
    return WhisperDecoder(PAYLOAD, feature_decoder, one_word_for_each_sound, endpoint_ms)


def symbols_of(lengths):
    """Pauses and sounds in turn."""
    return np.repeat(np.arange(len(lengths)) % 2, lengths)[:, None].repeat(3, axis=1)


def times(transcript):
    return [(round(25 * word.start), round(25 * word.end)) for word in transcript.words]


@given(st.lists(st.integers(14, 120), max_size=40), st.sampled_from([None, 800]), st.integers(1, 900))
def test_every_sound_is_heard_once_and_whole_in_any_chunks(lengths, endpoint_ms, chunk):
    symbols = symbols_of(np.array(lengths, int))
    stream = decoder(endpoint_ms)
    for start in range(0, len(symbols), chunk):
        stream.push_symbols(symbols[start : start + chunk])
    assert times(stream.finish()) == list(pairwise(np.cumsum(lengths)))[::2]


def test_speech_without_a_pause_is_cut_and_none_of_it_is_lost():
    stream = decoder()
    stream.push_symbols(symbols_of([0, 2000]))
    pieces = times(stream.finish())
    assert len(pieces) > 2
    assert [start for start, _ in pieces] + [2000] == [0] + [end for _, end in pieces]


def test_a_pause_makes_the_words_final_in_a_live_stream_only():
    live = decoder(endpoint_ms=800)
    whole = decoder()
    for stream in (live, whole):
        stream.push_symbols(symbols_of([5, 20, 40]))
    assert list(map(times, live.take_finals())) == [[(5, 25)]]
    assert live.finish() == ""
    assert whole.take_finals() == []
    assert times(whole.finish()) == [(5, 25)]
    with pytest.raises(DsrError, match="finished"):
        live.skip(1)


def test_short_gaps_are_concealed_and_long_ones_give_no_words():
    symbols = symbols_of([0, 200])
    symbols[20:24] = LOST
    symbols[100:150] = LOST
    stream = decoder()
    stream.push_symbols(symbols)
    stream.skip(5000)
    assert times(stream.finish()) == [(0, 100), (150, 200)]


def test_speech_that_gives_no_words_is_reported():
    stream = WhisperDecoder(PAYLOAD, feature_decoder, lambda spectra, is_pause: [], None)
    stream.push_symbols(symbols_of([56, 38, 60]))
    result = stream.finish()
    assert result.rejected
    assert [(speech.start, speech.end) for speech in result.unmatched] == [(2.0, 4.0)]


def test_a_doubtful_sound_is_reported_and_not_transcribed():
    def doubting_the_quiet(quantised, level, arrived):
        spectra, logits = feature_decoder(quantised, level, arrived)
        return spectra, np.where(quantised[:, 0] < 0, 1.0, logits)

    symbols = symbols_of([56, 38, 62, 13, 60])
    symbols[156:169, 1:] = 2
    stream = WhisperDecoder(PAYLOAD, doubting_the_quiet, one_word_for_each_sound, None)
    stream.push_symbols(symbols)
    result = stream.finish()
    assert (times(result), result.confidence) == ([(56, 94)], 0.5)
    assert [(speech.start, speech.end) for speech in result.unmatched] == [(6.0, 7.0)]


def test_a_click_is_no_speech():
    stream = decoder()
    stream.push_symbols(symbols_of([30, 2, 30]))
    assert stream.finish() == ""


def test_words_are_split_at_spaces_and_a_character_may_take_several_tokens():
    pieces = [b" Gr", b"\xc3", b"\xbc\xc3\x9fe", b",", b" ", b" Welt", b"\n!"]
    spans = split_words(list(range(7)), lambda ids: b"".join(pieces[i] for i in ids).decode(errors="replace"))
    assert spans == [("Grüße,", 0, 4), ("Welt", 5, 6), ("!", 6, 7)]


@given(st.lists(st.integers(0, 50), min_size=1, max_size=20, unique=True))
def test_an_endless_phrase_is_found(phrase):
    assert repetitions([99, *phrase * 30, 98]) == [(1, 1 + 30 * len(phrase), len(phrase))]


@pytest.mark.parametrize("seed", range(10))
def test_the_warping_path_is_the_best_of_all(seed):
    gains = np.random.default_rng(seed).normal(size=(4, 5))
    paths = []
    for steps in (steps for count in range(4, 8) for steps in product([(0, 1), (1, 0), (1, 1)], repeat=count)):
        cells = np.cumsum([(0, 0), *steps], axis=0)
        if tuple(cells[-1]) == (3, 4):
            paths.append((gains[tuple(cells.T)].sum(), cells[np.searchsorted(cells[:, 0], range(4)), 1].tolist()))
    assert best_path(gains).tolist() == max(paths)[1]


def test_the_feature_decoder_is_the_same_in_numpy():
    network = FeatureDecoder(4, 7, width=32, layers=4, fine_width=16, detector_layers=2)
    for parameter in network.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    inputs = (torch.randn(1, 250, 4).round(), torch.randint(7, (1, 250)), torch.rand(1, 250) > 0.1)
    in_numpy = NumpyFeatureDecoder(network.to_spec())(*(tensor[0].numpy() for tensor in inputs))
    for ours, exact in zip(in_numpy, network(*inputs), strict=True):
        assert np.allclose(ours, exact[0].detach(), atol=0.01)


@pytest.mark.whisper
def test_the_spectra_are_whispers_own_in_80_and_128_bands():
    from transformers import WhisperFeatureExtractor

    samples = np.random.default_rng(0).normal(size=8000).cumsum().astype(np.float32) / 1000
    ours = {bands: log_mel_spectra(np.pad(samples, 200, "reflect"), bands)[:40] for bands in (80, 128)}
    for bands, spectra in ours.items():
        own = WhisperFeatureExtractor(bands)(samples, sampling_rate=16_000).input_features[0].T[:40]
        assert np.allclose(spectra.clip(min=own.min()), own, atol=0.002)
    assert abs((with_bands(ours[80], 128) - ours[128]).mean(axis=0))[8:].max() < 0.1


def test_eight_bits_change_the_feature_decoder_little():
    network = FeatureDecoder(4, 2, width=128, layers=2, fine_layers=1)
    for parameter in network.parameters():
        parameter.data += 0.03 * torch.randn_like(parameter)
    stored = quantise_weights(network.to_spec())
    assert sum(array.nbytes for array in stored.weights.values()) < 1.3 * sum(map(torch.numel, network.parameters()))
    inputs = (torch.randn(1, 60, 4).round(), torch.zeros(1, 60, dtype=torch.long), torch.ones(1, 60, dtype=torch.bool))
    exact = network(*inputs).spectra
    assert (FeatureDecoder.from_spec(dequantise_weights(stored))(*inputs).spectra - exact).norm() < 0.03 * exact.norm()
