"""The client that `dsr serve` hands to its page. `dsr.firmware.page` makes it from a model."""

from dataclasses import dataclass, field

from dsr.wire.stream import Contract


@dataclass(frozen=True)
class PageModel:
    """What the page's scripts know of the model."""

    name: str
    contract: Contract
    sample_rate: int
    packet_frames: int
    bit_rates: tuple[float, ...]
    """Empty if it has one only."""
    codec: str
    """Its kind, which says what the symbols mean."""
    fields: int
    rows: int
    """The latents, classes or entries that the symbols are about."""
    levels: int
    """How many a posterior may have."""
    address: int
    """Where in the module's memory the weights go."""
    takes_grammar: bool


@dataclass(frozen=True)
class PageClient:
    model: PageModel
    module: bytes = field(repr=False)
    weights: bytes = field(repr=False)


@dataclass(frozen=True)
class NoPage:
    reason: str = "it was started without a client; start it with `dsr serve MODEL`"
