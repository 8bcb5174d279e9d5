"""Sample rates, formats and arrays."""

import numpy as np
import pytest
import soundfile
import torch
from audio_files import tone

from dsr import DsrError
from dsr.data.audio import as_samples, read_audio


@pytest.mark.parametrize(
    ("rate", "channels", "kind", "subtype"),
    [
        (8000, 1, "WAV", "PCM_16"),
        (8000, 1, "WAV", "ULAW"),
        (16000, 2, "FLAC", "PCM_24"),
        (44100, 2, "WAVEX", "FLOAT"),
        (16000, 1, "NIST", "PCM_16"),
    ],
)
def test_every_rate_and_format_gives_the_same_samples(tmp_path, rate, channels, kind, subtype):
    path = tmp_path / "é a=b.audio"
    soundfile.write(path, np.tile(tone(rate)[:, None], channels), rate, subtype, format=kind)
    np.testing.assert_allclose(read_audio(path, 8000)[50:-50], tone(8000)[50:-50], atol=0.02)
    np.testing.assert_allclose(read_audio(path, 8000, 0.25, 0.5)[50:-50], tone(8000)[2050:3950], atol=0.02)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        (b"", "cannot be read as audio"),
        (b"hello" * 50, "cannot be read as audio"),
        (b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head".ljust(2000), "sph2pipe"),
    ],
    ids=["missing", "empty", "text", "shorten"],
)
def test_unreadable_audio_is_named_with_its_cause(tmp_path, content, message):
    if content is not None:
        (tmp_path / "x.wav").write_bytes(content)
    with pytest.raises(DsrError, match=rf"x\.wav: .*{message}"):
        read_audio(tmp_path / "x.wav", 8000)


def test_samples_come_as_floats_int16_tensors_or_channels():
    samples = tone(8000)
    forms = [samples.tolist(), (samples * 32768).astype(np.int16), torch.tensor(samples)[None], np.c_[samples, samples]]
    for form in forms:
        np.testing.assert_allclose(as_samples(form), samples, atol=1e-4)
    for bad in (np.array([np.nan]), np.arange(9), np.zeros((20, 20)), b"bytes"):
        with pytest.raises(DsrError, match=r"^samples: "):
            as_samples(bad)
