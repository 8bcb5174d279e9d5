"""What the steps of a hybrid recipe share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from dsr.data.corpus import Utterance
from dsr.evaluation.speech_codec import SpeechCodec
from dsr.search.engine import Engine
from dsr.training.core.ragged import Ragged, Split
from dsr.training.core.run import Run
from dsr.training.hybrid.baum_welch import Examples
from dsr.training.hybrid.config import TrainConfig
from dsr.training.hybrid.graph_compiler import GraphCompiler

Transform = Callable[[Tensor], Tensor]
"""From an utterance's stored frames to an acoustic model's input, both (frame, value)."""


@dataclass(frozen=True)
class HybridRun(Run):
    """A run with the HMM layer's engine, and its augmented speech."""

    config: TrainConfig
    engine: Engine

    @cached_property
    def utterances(self) -> dict[Split, list[Utterance]]:
        """The archives' utterances: the training set with its augmented copies, and the development set."""
        train = self.config.augment.training_set(self.corpus, self.config.seed)
        return {"train": self._through_speech_codec(train), "dev": self._through_speech_codec(self.corpus.dev)}

    def augmented_utterances(self, epoch: int) -> list[Utterance]:
        """Augment the training set anew for an epoch."""
        augment = self.config.augment
        return self._through_speech_codec(augment.augmented_copy(self.corpus, augment.copies + epoch, self.config.seed))

    def examples(
        self,
        split: Split,
        frames: Ragged,
        compiler: GraphCompiler,
        transform: Transform | None = None,
        count: int | None = None,
        flat_start: bool = False,
    ) -> Examples:
        """The first `count` utterances, without those that are too short for their transcripts."""
        transcripts = [utterance.words for utterance in self.utterances[split]]
        lengths = enumerate(frames.lengths[:count].tolist())

        @torch.no_grad()
        def values(index: int) -> Tensor:
            return transform(frames[index]) if transform else frames[index]

        return Examples(
            lengths={index: length for index, length in lengths if compiler.fits(transcripts[index], length)},
            values=values,
            graph=lambda index: compiler.graph(transcripts[index], flat_start),
            processes=self.processes,
        )

    @cached_property
    def _speech_codec(self) -> SpeechCodec | None:
        return SpeechCodec(self.config.speech_codec) if self.config.speech_codec else None

    def _through_speech_codec(self, utterances: list[Utterance]) -> list[Utterance]:
        if not self._speech_codec:
            return utterances
        return [self._speech_codec.applied_to(utterance) for utterance in utterances]
