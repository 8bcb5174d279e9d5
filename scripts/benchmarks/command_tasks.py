"""Two tasks of spoken commands: coffee orders under a JSGF grammar, and eight keywords."""

import json
import re
from functools import cache
from typing import NamedTuple

import numpy as np

from dsr.data.audio import read_audio
from dsr.data.corpus import data_folder
from dsr.data.transcripts import read_transcripts

RATE = 16_000
KEYWORDS = ("yes", "no", "up", "down", "left", "right", "stop", "go")
ORDER_SECONDS = 4.0
KEYWORD_SECONDS = 1.25
"""Of other speech, so much is tried under each task's grammar."""
_LOUDEST_SAMPLES = 2048  # 128 ms


class Recording(NamedTuple):
    name: str
    samples: np.ndarray
    truth: tuple[str, ...]
    """An order's tags, or else the words."""


def orders(part: str) -> list[Recording]:
    folder = data_folder() / "orders" / part
    tags = json.loads((folder / "tags.json").read_bytes())
    return [Recording(name, read_audio(folder / "audio" / f"{name}.opus", RATE), tuple(tags[name])) for name in tags]


def keywords(part: str) -> list[Recording]:
    folder = data_folder() / "keywords" / part
    texts = read_transcripts(folder / "text")
    return [Recording(name, read_audio(folder / "audio" / f"{name}.opus", RATE), tuple(texts[name])) for name in texts]


@cache
def coffee_grammar(without: str | None = None) -> str:
    """Return the orders' grammar, less the alternative that has the tag `without`."""
    text = (data_folder() / "orders" / "coffee.jsgf").read_text(encoding="utf-8")
    if without is None:
        return text
    alternative = r"\([^()]*\) " + re.escape(f"{{{without}}}")
    text, count = re.subn(rf"\|\s*{alternative}|{alternative}\s*\|", "", text, count=1)
    assert count, without
    return text


def missed_tag(tags: tuple[str, ...]) -> str:
    """Return the tag that an order's near miss lacks: its size, or else its first slot."""
    return next((tag for tag in tags if tag.startswith("size=")), tags[0])


def other_keywords(word: str) -> tuple[str, ...]:
    return tuple(other for other in KEYWORDS if other != word)


def loudest(samples: np.ndarray) -> float:
    """Return the RMS of the loudest 128 ms."""
    energy = np.append(0, np.square(samples, dtype=np.float64).cumsum())
    width = min(_LOUDEST_SAMPLES, len(samples))
    return float(np.sqrt((energy[width:] - energy[:-width]).max() / width))


def excerpt(noise: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    return noise.take(rng.integers(len(noise)) + np.arange(length), mode="wrap")


def in_noise(samples: np.ndarray, noise: np.ndarray, snr_db: float) -> np.ndarray:
    """Add noise of the same length, at a ratio of the loudest 128 ms of each."""
    return (samples + noise * loudest(samples) / loudest(noise) / 10 ** (snr_db / 20)).astype(np.float32)
