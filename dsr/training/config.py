"""The config of a training run, checked before any work starts. configs/train.yaml explains the keys."""

import inspect
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal

from platformdirs import user_cache_path
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
    validate_call,
)

from dsr.data.augment.perturb import Augmentation, Share
from dsr.data.augment.speech_codec import SpeechCodecName
from dsr.errors import DsrError
from dsr.graph.topology import TopologySettings, TreeSettings
from dsr.options import Settings, checked
from dsr.wire.link import Link

Node = dict[str, Any]
"""A class or function named by `_target_`, and its arguments."""

_DIGIT_CORPORA = (".digits", ".synthetic", ".digits_or_synthetic", ".aurora2")
_TOPOLOGIES = {"words": {"states": 16, "targets": "pseudo_phoneme"}, "phones": {"states": 3, "targets": "state"}}


class BootstrapSettings(Settings):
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


class EndToEndSettings(Settings):
    epochs: NonNegativeInt
    channel_epochs: NonNegativeInt
    criterion: Literal["mmi", "ml", "cross_entropy"]
    acoustic_scale: PositiveFloat
    cross_entropy: NonNegativeFloat
    rate_weight: NonNegativeFloat
    mean_loss: Share
    conditional_loss: Share
    optimizer: Literal["adam", "muon"]
    learning_rate: PositiveFloat
    channel_learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    utterances_per_update: PositiveInt
    masked_bands: Share
    masked_frames: Share

    @property
    def link(self) -> Link:
        return Link(self.mean_loss, self.conditional_loss)

    @property
    def wanted(self) -> bool:
        return bool(self.epochs or self.channel_epochs)


class SearchSettings(Settings):
    """As `Decoding`, but a scale or penalty that is None is still to be found."""

    acoustic_scale: PositiveFloat | None
    insertion_penalty: float | None
    beam: PositiveFloat
    max_active: PositiveInt
    endpoint_ms: PositiveInt


class ContextSettings(Settings):
    directions: list[Literal["forward", "reversed"]]
    clusters: PositiveInt
    scale: PositiveFloat
    forward_weight: Annotated[float, Field(ge=0, lt=0.5)] | None
    reversed_weight: Annotated[float, Field(ge=0, lt=0.5)] | None

    @property
    def weights(self) -> list[float | None]:
        return [getattr(self, f"{direction}_weight") for direction in self.directions]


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
        """What the bootstrap and the network see, so that monophones and triphones share them."""
        return TopologySettings(**self.model_dump(exclude={"triphones"}))


class TrainConfig(Settings):
    corpus: Node
    augment: Augmentation
    speech_codec: SpeechCodecName | None
    frontend: Node
    deltas: Node
    normaliser: Node
    stride: int = Field(ge=1, le=10)
    estimator: Node
    codec: Node
    topology: TopologyConfig
    acoustic: Node
    context: ContextSettings
    merge: MergeSettings
    tests: list[str] | None
    client: Path | None
    server: Path | None
    lexicon: Path | None
    language_model: str | None
    bootstrap: BootstrapSettings
    hmm: HmmSettings
    end_to_end: EndToEndSettings
    decoding: SearchSettings
    engine: str
    device: str
    devices: PositiveInt
    nodes: PositiveInt
    seed: int = Field(ge=0, lt=2**32)
    cache: Path
    out: Path
    overwrite: bool

    @model_validator(mode="before")
    @classmethod
    def _topology_for_the_corpus(cls, options: dict[str, Any]) -> dict[str, Any]:
        given, digits = options["topology"], str(options["corpus"].get("_target_")).endswith(_DIGIT_CORPORA)
        units = given.get("units") or ("words" if digits else "phones")
        chosen = {key: value for key, value in given.items() if value is not None}
        return options | {"topology": {"units": units} | _TOPOLOGIES.get(units, {}) | chosen}

    @field_validator("cache", mode="before")
    @classmethod
    def _default_cache(cls, folder: Any) -> Any:
        return user_cache_path("dsr") / "stages" if folder is None else Path(str(folder)).expanduser()


def target_of(section: str, node: Node) -> Any:
    module, _, name = str(node.get("_target_")).rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise DsrError(f"{section}._target_={node.get('_target_')}: cannot be imported ({error}); correct it") from None


def build(section: str, node: Node, **known: Any) -> Any:
    """Call a node's target with its options, and with whichever of the pipeline's `known` values it asks for."""
    target: Callable[..., Any] = target_of(section, node)
    options = {name: value for name, value in known.items() if name in inspect.signature(target).parameters}
    options |= {name: value for name, value in node.items() if name != "_target_"}
    with checked(section):
        return (target if inspect.isclass(target) else validate_call(target))(**options)
