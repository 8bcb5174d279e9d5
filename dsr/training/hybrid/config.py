"""The options of the hybrid recipes, checked before any work starts. configs/recipe/hybrid.yaml explains them."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from dsr.data.augment.perturb import Augmentation, Share, Speed
from dsr.data.corpora.splits import CorpusProblems
from dsr.data.corpus import Corpus
from dsr.evaluation.speech_codec import SpeechCodecName
from dsr.graph.topology import TopologySettings, TreeSettings
from dsr.options import Node, Settings
from dsr.search.sequence_loss import DENOMINATOR_BEAM
from dsr.stage.received import Gradient
from dsr.training.core.settings import RunConfig
from dsr.training.hybrid.vocabulary import NewWords, lexicon_for, respelled
from dsr.wire.link import Link

ContextWeight = Annotated[float, Field(ge=0, lt=0.5)]

ALIASES = {
    "flat_start": "bootstrap",
    "sequence_training": "end_to_end",
    "end_to_end.qat_epochs": "end_to_end.channel_epochs",
    "end_to_end.qat_learning_rate": "end_to_end.channel_learning_rate",
    "end_to_end.frequency_masks": "end_to_end.masked_bands",
    "end_to_end.time_masks": "end_to_end.masked_frames",
    "augment.factor": "augment.copies",
}
"""The field's names, which may be given in place of the keys in configs/."""

_DIGIT_CORPORA = (".digits", ".synthetic", ".digits_or_synthetic", ".aurora2")
_DEFAULT_TOPOLOGIES = {
    "words": {"states": 16, "targets": "pseudo_phoneme"},
    "phones": {"states": 3, "targets": "state"},
}


class FlatStartSettings(Settings):
    hours: PositiveFloat | None
    mixtures: PositiveInt
    flat_passes: PositiveInt
    passes: PositiveInt
    realignments: NonNegativeInt


class HmmSettings(Settings):
    method: Literal["baum_welch", "gradient"]
    hours: PositiveFloat | None
    passes: PositiveInt
    learning_rate: PositiveFloat


class SequenceSettings(Settings):
    """Sequence training: first with no codec, and then quantisation-aware (QAT)."""

    epochs: NonNegativeInt
    qat_epochs: NonNegativeInt = Field(alias="channel_epochs")
    qat_share: Annotated[float, Field(gt=0, le=1)] = Field(1.0, alias="channel_share")
    bypass_channel: bool = False
    channel_gradient: Gradient = "auto"
    criterion: Literal["mmi", "ml", "cross_entropy"]
    acoustic_scale: PositiveFloat
    denominator_beam: PositiveFloat = DENOMINATOR_BEAM
    cross_entropy: NonNegativeFloat
    rate_weight: NonNegativeFloat
    mean_loss: Share
    conditional_loss: Share
    optimizer: Literal["adam", "muon", "rprop"]
    learning_rate: PositiveFloat
    qat_learning_rate: PositiveFloat = Field(alias="channel_learning_rate")
    weight_decay: NonNegativeFloat
    utterances_per_update: PositiveInt
    frequency_masks: Share = Field(alias="masked_bands")
    time_masks: Share = Field(alias="masked_frames")
    tempos: Annotated[tuple[Speed, ...], Field(min_length=1)] = (1.0,)

    @property
    def link(self) -> Link:
        return Link(self.mean_loss, self.conditional_loss)

    @property
    def wanted(self) -> bool:
        return bool(self.epochs or self.qat_epochs)

    @property
    def without_codec(self) -> bool:
        return bool(self.epochs) or self.bypass_channel

    @property
    def through_codec(self) -> bool:
        return bool(self.qat_epochs) and not self.bypass_channel


class SearchSettings(Settings):
    """As `Decoding`, but a scale or penalty that is None is still to be tuned."""

    acoustic_scale: PositiveFloat | None
    insertion_penalty: float | None
    beam: PositiveFloat
    max_active: PositiveInt
    endpoint_ms: PositiveInt


class ContextSettings(Settings):
    directions: list[Literal["forward", "reversed"]]
    clusters: PositiveInt
    scale: PositiveFloat
    forward_weight: ContextWeight | None
    reversed_weight: ContextWeight | None
    retrain: bool = False

    @property
    def weights(self) -> list[float | None]:
        """Of each direction. None is still to be tuned."""
        by_direction = {"forward": self.forward_weight, "reversed": self.reversed_weight}
        return [by_direction[direction] for direction in self.directions]


class MergeSettings(Settings):
    method: Literal["client", "frames", "recombination", "two_level"]
    by_confidence: bool
    asynchrony: Annotated[int, Field(ge=0, le=3)] = 0
    min_lead_ms: NonNegativeFloat | None = None
    garbage: PositiveInt | None = None
    longest_word_ms: Annotated[int, Field(ge=100, le=10_000)] = 2000


class TopologyConfig(TopologySettings):
    triphones: TreeSettings | None = None

    @property
    def context_free(self) -> TopologySettings:
        """What the flat start and the network see, so that monophones and triphones share them."""
        return TopologySettings(**self.model_dump(exclude={"triphones"}))


class TrainConfig(RunConfig):
    augment: Augmentation
    speech_codec: SpeechCodecName | None
    frontend: Node
    deltas: Node
    normaliser: Node
    gain_control: bool | Literal["auto"] = False
    stride: int = Field(ge=1, le=10)
    estimator: Node
    codec: Node
    topology: TopologyConfig
    acoustic: Node
    context: ContextSettings
    merge: MergeSettings
    init: str | None = None
    keep_hmms: bool = False
    client: Path | None
    server: Path | None
    lexicon: Path | None
    new_words: NewWords = "auto"
    language_model: str | None
    grammar: Path | None = None
    flat_start: FlatStartSettings = Field(alias="bootstrap")
    hmm: HmmSettings
    sequence_training: SequenceSettings = Field(alias="end_to_end")
    decoding: SearchSettings
    engine: str

    @model_validator(mode="before")
    @classmethod
    def _topology_for_the_corpus(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Fill in what `topology=auto` leaves open: whole words for digits, and otherwise phones."""
        is_digits = str(options["corpus"].get("_target_")).endswith(_DIGIT_CORPORA)
        given = {key: value for key, value in options["topology"].items() if value is not None}
        units = given.get("units", "words" if is_digits else "phones")
        topology = {"units": units} | _DEFAULT_TOPOLOGIES.get(units, {}) | given
        return options | {"topology": topology}

    @field_validator("lexicon", mode="before")
    @classmethod
    def _graphemes_are_letters(cls, lexicon: object) -> object:
        return "letters" if lexicon == "graphemes" else lexicon

    def load_corpus(self) -> Corpus:
        try:
            return super().load_corpus()
        except CorpusProblems as problems:
            corpus = respelled(problems.corpus, self.topology, self.lexicon)
            lexicon_for(corpus, self.topology, self.lexicon, self.new_words)  # lists the unknown words with the rest
            raise
