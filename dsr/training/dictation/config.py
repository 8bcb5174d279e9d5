"""The options of the dictation recipe. configs/recipe/dictation.yaml explains them."""

from math import ceil
from pathlib import Path
from typing import Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from dsr.data.augment.perturb import Share
from dsr.options import Node, Settings
from dsr.recognizer.whisper.server import WhisperOptions
from dsr.training.core.settings import RunConfig
from dsr.training.dictation.scenes import SceneSettings


class Phase(Settings):
    """A stretch of training with a learning rate that runs evenly from one value to another."""

    teachers: list[str]
    """They take turns, so that the spectra do not come to suit one Whisper alone. The last one also validates."""
    epochs: NonNegativeInt
    learning_rate: tuple[PositiveFloat, NonNegativeFloat]
    word_emphasis: PositiveFloat = 1.0
    """A factor on the number and the weight of the lone words. The other scenes are as many times fewer."""
    start_share: Share = 0.0
    """The phase ends with a mean of the trained weights and, by this share, those that it started from."""
    is_early: bool = False
    """Whether `warm_start` stands in for it."""


class LossSettings(Settings):
    tokens: Share
    words: NonNegativeFloat
    word_rate: PositiveFloat
    spectrum: NonNegativeFloat
    activity: NonNegativeFloat
    pause: NonNegativeFloat
    rate: tuple[PositiveFloat, PositiveFloat]


class BatchSettings(Settings):
    scenes: PositiveInt
    words: PositiveInt
    frames: PositiveInt
    per_epoch: PositiveInt
    for_validation: PositiveInt
    lossy_share: Share


class DictationConfig(RunConfig):
    init: str | None
    warm_start: str | None = None
    trained: Literal["all", "server", "detector"]
    gain_control: Node | None
    encoder: Node
    quantiser: Node
    feature_decoder: Node
    shares: dict[str, PositiveFloat]
    noise: list[Path]
    scenes: SceneSettings
    batches: BatchSettings
    loss: LossSettings
    phases: dict[str, Phase]
    weight_decay: NonNegativeFloat
    calibration_minutes: PositiveFloat
    decoding: WhisperOptions

    def in_phase(self, phase: Phase) -> "DictationConfig":
        """Apply a phase's emphasis to the batches and the loss."""
        factor = phase.word_emphasis
        sizes = {"scenes": ceil(self.batches.scenes / factor), "words": ceil(self.batches.words * factor)}
        loss = self.loss.model_copy(update={"words": self.loss.words * factor})
        return self.model_copy(update={"batches": self.batches.model_copy(update=sizes), "loss": loss})
