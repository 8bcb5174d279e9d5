"""What a recipe hands back, for `dsr.train` to save, evaluate and report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dsr.data.corpus import Corpus
from dsr.evaluation.speech_codec import SpeechCodecName
from dsr.recognizer.model import Recognizer
from dsr.training.core.module import EpochMetrics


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
