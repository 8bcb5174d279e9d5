"""The HMM server's options."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from dsr.options import Settings
from dsr.recognizer.hmm.schemes import Scheme


class Decoding(Settings):
    """A path's score is `acoustic_scale` x (HMM scores) + language model - `insertion_penalty` x words."""

    acoustic_scale: PositiveFloat
    insertion_penalty: float
    beam: PositiveFloat
    max_active: PositiveInt
    endpoint_ms: PositiveInt = 800
    """A silence of this length makes the words before it final."""
    concealment: Scheme | Literal["auto"] = "auto"
    rules_insertion_penalty: float | None = None
    """Under a phrase list or JSGF. By default `insertion_penalty`."""


class LanguageOptions(Settings):
    """Which words the server listens for, and how sure of them it must be."""

    lexicon: Path | None = None
    language_model: str | Path | None = None
    grammar: object = None
    threshold: Annotated[float, Field(ge=0, le=1)] | None = None
