"""The latent quantiser, and its payload against the float prior that it follows."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsr import DsrError
from dsr.channel import LatentQuantiser
from dsr.wire.latent_payload import signed

LATENTS = 12


def latents(frames, seed):
    """Correlated in time, with pauses, as an encoder's are."""
    generator = torch.Generator().manual_seed(seed)
    noise = torch.randn(frames + 1, LATENTS, generator=generator)
    speaking = torch.arange(frames) % 100 < 80
    return (noise[1:] + noise[:-1]) * speaking[:, None]


@pytest.fixture(scope="module")
def codec():
    quantiser = LatentQuantiser(LATENTS, 40, levels=4, lowest_rate=200, highest_rate=500)
    quantiser.fit([latents(2400, 0)], [latents(1200, 1)])
    return quantiser.requires_grad_(False)


def packed_bits(payload, symbols):
    return 8 * sum(len(payload.pack(packet.numpy())) for packet in symbols.split(payload.packet_frames))


@given(st.integers(0, 3), st.integers(1, 120), st.floats(0.1, 30))
def test_the_channel_layer_gives_what_the_bytes_give(codec, level, frames, scale):
    values = scale * latents(frames, frames)
    payload = codec.payload
    symbols = codec.encode(values, torch.tensor([level])).numpy()
    unpacked = payload.unpack(payload.pack(symbols), frames)
    assert (unpacked == symbols).all()
    received = codec.quantise(values[None], torch.full((1, frames), level)).received[0]
    assert (signed(unpacked[:, 1:]) == received.numpy()).all()


def test_each_level_meets_its_rate_on_other_latents(codec):
    assert codec.bit_rates == (200, 300, 400, 500)
    values = latents(4800, 2)
    for level, rate in enumerate(codec.bit_rates):
        bits = packed_bits(codec.payload, codec.encode(values, torch.tensor([level])))
        assert bits / (4800 * 0.04) == pytest.approx(rate, rel=0.06)


def test_the_integer_code_is_about_as_short_as_the_float_prior_says(codec):
    values = latents(2400, 3)
    ideal = float(codec.quantise(values[None], torch.full((1, 2400), 3)).bits.sum())
    assert ideal < packed_bits(codec.payload, codec.encode(values, torch.tensor([3]))) < 1.06 * ideal


def test_a_pause_takes_no_bytes(codec):
    symbols = codec.encode(torch.zeros(50, LATENTS), torch.tensor([2])).numpy()
    assert codec.payload.pack(symbols) == b""
    assert codec.payload.is_pause(codec.payload.unpack(b"", 50)).all()


def test_gradients_reach_the_latents_the_gains_and_the_prior():
    quantiser = LatentQuantiser(LATENTS, 40)
    values = latents(40, 0)[None].requires_grad_()
    channel = quantiser.quantise(values, torch.full((1, 40), 20))
    (through_values,) = torch.autograd.grad(channel.received.sum(), values, retain_graph=True)
    assert (through_values > 0).all()
    channel.smooth_bits.sum().backward()
    assert all(parameter.grad.any() for parameter in quantiser.parameters())


@given(st.binary(max_size=40), st.integers(0, 2000))
def test_any_bytes_give_valid_symbols_or_a_clear_error(codec, data, frames):
    try:
        symbols = codec.payload.unpack(data, frames)
    except DsrError as error:
        assert "packet" in str(error)
    else:
        assert symbols.shape == (frames, 1 + LATENTS)
        assert ((symbols >= 0) & (symbols < [4] + [15] * LATENTS)).all()


def test_one_packet_holds_one_rate(codec):
    mixed = np.concatenate([codec.encode(5 * latents(3, 0), torch.tensor([level])) for level in (1, 2)])
    with pytest.raises(DsrError, match="several bit rates"):
        codec.payload.pack(mixed)


def test_fitting_on_latents_that_all_round_to_zero_keeps_the_gains_near_those_of_training():
    quantiser = LatentQuantiser(LATENTS, 40, levels=2)
    quantiser.fit([latents(240, 0) / 1000], [latents(120, 1) / 1000])
    assert 0 < quantiser.trims.min() <= quantiser.trims.max() < 2


def test_fitting_meets_rates_that_rise_steeply_with_the_gain():
    """Whole frames are then near to rounding to zero, as at a model's lowest levels."""
    quantiser = LatentQuantiser(LATENTS, 40, levels=3, lowest_rate=30, highest_rate=120)
    development = latents(2400, 1)
    for _ in range(2):  # one fitting does not move untrained gains so far
        quantiser.fit([latents(2400, 0)], [development])
    for level, wanted in enumerate(quantiser.bit_rates):
        symbols = quantiser.encode(development, torch.tensor([level]))
        assert packed_bits(quantiser.payload, symbols) / 96 == pytest.approx(wanted, rel=0.05)
