"""The HMM server's stored options."""

from typing import Literal

from pydantic import PositiveFloat, PositiveInt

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
