"""The options of the Whisper server."""

from pydantic import Field, PositiveInt

from dsr.options import Settings


class WhisperOptions(Settings):
    whisper: str = "small"
    """`tiny`, `base`, `small`, `medium`, `large`, `turbo`, a model on Hugging Face, or a folder."""
    language: str | None = None
    """A code such as `de`. None detects it, anew after each pause."""
    prompt: str = Field("", max_length=2000)
    """Names and jargon to expect, spelled as they should come out."""
    endpoint_ms: PositiveInt = 800
    """In a live stream, a pause of this length makes the words before it final."""
    beam: int = Field(1, ge=1, le=32)
    """The hypotheses that the search keeps. 1 is greedy search."""
