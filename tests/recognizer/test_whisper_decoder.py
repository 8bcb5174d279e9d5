"""Cutting a stream for Whisper. A stand-in for the feature decoder hears speech wherever a latent is set."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsr import DsrError
from dsr.channel import LatentQuantiser
from dsr.recognizer.whisper.feature_decoder import FeatureDecoder, Rebuilt
from dsr.recognizer.whisper.online_decoder import WhisperDecoder
from dsr.recognizer.whisper.tokens import split_words, without_loops
from dsr.scoring.transcript import Word
from dsr.storage.int8_weights import restored, shortened
from dsr.wire.base import LOST

PAYLOAD = LatentQuantiser(2, 40).payload


def feature_decoder(quantised, level, arrived):
    """Like the real one, it takes a lost frame for speech."""
    speech = (quantised.any(dim=2) | ~arrived).float()
    return Rebuilt(speech.repeat_interleave(4, dim=1)[:, :, None].repeat(1, 1, 80), 20 * speech - 10)


def one_word_for_each_sound(spectra):
    assert len(spectra) <= 3000
    edges = np.flatnonzero(np.diff(spectra[:, 0] > 0.5, prepend=False, append=False)) / 100
    return [Word("word", start, end) for start, end in edges.reshape(-1, 2).tolist()]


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


def test_a_click_is_no_speech():
    stream = decoder()
    stream.push_symbols(symbols_of([30, 2, 30]))
    assert stream.finish() == ""


def test_words_are_split_at_spaces_and_a_character_may_take_several_tokens():
    pieces = [b" Gr", b"\xc3", b"\xbc\xc3\x9fe", b",", b" ", b" Welt", b"\n!"]
    spans = split_words(list(range(7)), lambda ids: b"".join(pieces[i] for i in ids).decode(errors="replace"))
    assert spans == [("Grüße,", 0, 4), ("Welt", 5, 6), ("!", 6, 7)]


@given(st.lists(st.integers(0, 50), min_size=1, max_size=20, unique=True))
def test_an_endless_phrase_is_cut_short(phrase):
    assert without_loops([99, *phrase * 30]) == [99, *phrase * 2]


def test_eight_bits_change_the_feature_decoder_little():
    network = FeatureDecoder(4, 2, width=128, layers=2, fine_layers=1)
    for parameter in network.parameters():
        parameter.data += 0.03 * torch.randn_like(parameter)
    stored = shortened(network.to_spec())
    assert sum(array.nbytes for array in stored.weights.values()) < 1.3 * sum(map(torch.numel, network.parameters()))
    inputs = (torch.randn(1, 60, 4).round(), torch.zeros(1, 60, dtype=torch.long), torch.ones(1, 60, dtype=torch.bool))
    exact = network(*inputs).spectra
    assert (FeatureDecoder.from_spec(restored(stored))(*inputs).spectra - exact).norm() < 0.03 * exact.norm()
