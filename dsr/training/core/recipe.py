"""What a recipe is: a function that the `recipe` group names, and what it hands back to `dsr.train`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from inspect import isclass, isfunction
from typing import get_type_hints

from dsr.data.corpus import Corpus
from dsr.errors import DsrError
from dsr.evaluation.speech_codec import SpeechCodecName
from dsr.options import Node, checked, target_of
from dsr.recognizer.model import Recognizer
from dsr.training.core.module import EpochMetrics
from dsr.training.core.run import Run
from dsr.training.core.settings import RunConfig


@dataclass(frozen=True)
class Trained:
    """A trained recogniser, and what results.json says about its training."""

    recognizer: Recognizer
    """On the engine and the device that it is to be evaluated with. Its client holds the checkpoint's stages."""
    curves: Mapping[str, Sequence[EpochMetrics]] = field(default_factory=dict)
    network: Mapping[str, float] = field(default_factory=dict)
    """The network's number of `weights`, and its metrics on the development set."""
    dev_wer: float | None = None
    context_weights: Mapping[str, float] = field(default_factory=dict)
    left_out: int = 0
    """The training utterances that could not be used."""
    speech_codec: SpeechCodecName | None = None
    """What the training audio went through, as the test audio must."""
    corpus: Corpus | None = None
    """The one to test on, if the recipe has changed the run's."""


@dataclass(frozen=True)
class Recipe:
    """A function `train(config, run)`, and the options, checked by the annotation of its `config`."""

    train: Callable[[RunConfig, Run], Trained]
    config: RunConfig

    @classmethod
    def from_options(cls, options: Node) -> "Recipe":
        node = options.get("recipe") or {}
        train = target_of("recipe", node)
        config_type = get_type_hints(train).get("config") if isfunction(train) else None
        if not (isclass(config_type) and issubclass(config_type, RunConfig)):
            raise DsrError(
                f"recipe._target_={node['_target_']}: not a recipe; name a function of (config, run), "
                "whose config is annotated with a subclass of RunConfig"
            )
        with checked():
            return cls(train, config_type.model_validate(options))
