"""The content of results.json."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dsr import storage
from dsr.scoring.wer import Confusion, ErrorRate, ErrorSummary, GroupCounts

Curve = Sequence[Mapping[str, float]]
"""A training step's metrics by name, for each epoch or pass."""

_OPTIONAL_KEYS = ("rtp_bit_rate", "link", "rejected")


@dataclass(frozen=True)
class ConditionResult:
    set: str
    noise: str
    snr_db: int | None
    wer: float


@dataclass(frozen=True)
class LinkResult:
    packets: int
    lost_packets: int
    concealment: str | None


@dataclass(frozen=True)
class StepTime:
    seconds: float
    cached: bool


@dataclass(frozen=True)
class TrainingSummary:
    """How the model was trained. It is empty if the model was only evaluated."""

    train_seconds: float = 0.0
    dev_wer: float | None = None
    context_weights: Mapping[str, float] = field(default_factory=dict)
    left_out: int = 0
    """The training utterances that were too short for their transcripts."""
    network: Mapping[str, float] | None = None
    """The network's count of `weights`, the metrics of its best epoch, and as `flat_start_...` its errors against the
    first alignment."""
    stages: Mapping[str, StepTime] = field(default_factory=dict)
    curves: Mapping[str, Curve] = field(default_factory=dict)
    version: str | None = None
    """Of dsr, with the commit if it ran from a checkout."""


@dataclass(frozen=True)
class Results(ErrorRate):
    """Its own WER is the average of the test sets under the weights in `headline`."""

    corpus: str
    engine: str
    decoding: Mapping[str, object]
    notes: Sequence[str]
    bit_rate: int
    """Of the payload. The next two count the headers of .dsr files, and of RTP, UDP and IP."""
    file_bit_rate: int
    sets: Mapping[str, ErrorSummary]
    subsets: Mapping[str, ErrorSummary]
    conditions: Sequence[ConditionResult]
    confusions: Sequence[Confusion]
    headline: Mapping[str, float]
    recordings: Mapping[str, GroupCounts]
    """By test set. Paired intervals are computed from them."""
    rtp_bit_rate: int | None = None
    link: LinkResult | None = None
    rejected: Mapping[str, int] | None = None
    """By test set, the utterances that were rejected whole; None if the server measured no confidence."""
    training: TrainingSummary = field(default_factory=TrainingSummary)

    def to_json(self) -> dict[str, object]:
        """The training's keys stand beside the others."""
        document = storage.to_tree(self)
        document |= document.pop("training")
        return {key: value for key, value in document.items() if value is not None or key not in _OPTIONAL_KEYS}

    @classmethod
    def from_json(cls, document: Mapping[str, object]) -> Results:
        results = storage.from_tree(cls, dict(document))
        return replace(results, training=storage.from_tree(TrainingSummary, dict(document)))
