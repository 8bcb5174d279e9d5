"""What all stages of one training run share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from dsr.data.augment.speech_codec import SpeechCodec
from dsr.data.corpus import Corpus, Utterance
from dsr.search.engine import Engine
from dsr.storage import Tree
from dsr.training.config import TrainConfig
from dsr.training.core.baum_welch import Examples
from dsr.training.core.cache import Cache, Split
from dsr.training.core.distributed import ProcessGroup
from dsr.training.core.graph_compiler import GraphCompiler
from dsr.training.core.ragged import Ragged


@dataclass
class Run:
    config: TrainConfig
    corpus: Corpus
    cache: Cache
    engine: Engine
    device: torch.device
    curves: dict[str, list[Tree]] = field(default_factory=dict)
    network: Tree = field(default_factory=dict)
    """The trained estimator's size, and its errors on the development set."""
    dev_wer: float | None = None
    context_weights: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._speech_codec = SpeechCodec(self.config.speech_codec) if self.config.speech_codec else None

    @property
    def team(self) -> ProcessGroup:
        return self.cache.team

    @cached_property
    def utterances(self) -> dict[Split, list[Utterance]]:
        train = self.config.augment.training_set(self.corpus, self.config.seed)
        return {"train": self._as_heard(train), "dev": self._as_heard(self.corpus.dev)}

    def fresh_utterances(self, number: int) -> list[Utterance]:
        """For each number, a training set that is augmented unlike any other."""
        augment = self.config.augment
        return self._as_heard(augment.draw(self.corpus, augment.copies + number, self.config.seed))

    def _as_heard(self, utterances: list[Utterance]) -> list[Utterance]:
        return list(map(self._speech_codec.around, utterances)) if self._speech_codec else utterances

    def examples(
        self,
        split: Split,
        frames: Ragged,
        spelling: GraphCompiler,
        convert: Callable[[Tensor], Tensor] = lambda values: values,
        count: int | None = None,
        flat_start: bool = False,
    ) -> Examples:
        """The first `count` utterances, without those that are too short for their transcripts."""
        words = [utterance.words for utterance in self.utterances[split]]
        lengths = enumerate(frames.lengths[:count].tolist())
        return Examples(
            lengths={index: length for index, length in lengths if spelling.fits(words[index], length)},
            values=torch.no_grad()(lambda index: convert(frames[index])),
            graph=lambda index: spelling.graph(words[index], flat_start),
            team=self.team,
        )
