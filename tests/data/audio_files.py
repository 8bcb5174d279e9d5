"""Audio files as phones, browsers and recorders save them."""

import io

import av
import numpy as np


def tone(rate, hertz=440, seconds=1.0):
    return (0.5 * np.sin(2 * np.pi * hertz * np.arange(int(rate * seconds)) / rate)).astype(np.float32)


def sweep(rate, seconds=3.0):
    """A burst of noise and then a rising tone, so that a variable-rate encoder starts with its largest frames."""
    time = np.arange(int(rate * seconds)) / rate
    samples = 0.3 * np.sin(2 * np.pi * (200 + 40 * time) * time)
    samples[: rate // 4] = np.random.default_rng(0).uniform(-0.4, 0.4, rate // 4)
    return samples.astype(np.float32)


class _Unseekable:
    def __init__(self, file):
        self.write = file.write


def encoded(samples, rate, container, codec, piped=False, **options):
    """The bytes that FFmpeg writes. Through a pipe it cannot go back to fill in lengths."""
    file = io.BytesIO()
    with av.open(_Unseekable(file) if piped else file, "w", container) as output:
        track = output.add_stream(codec, rate=rate, layout="mono", options=options)
        frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
        frame.sample_rate = rate
        frame.pts = 0
        output.mux(track.encode(frame))
        output.mux(track.encode(None))
    return file.getvalue()
