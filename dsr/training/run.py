"""What all stages of one training run share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from dsr.data.corpus import Corpus, Utterance
from dsr.frontend import Frontend
from dsr.search.engine import Engine
from dsr.storage import Tree
from dsr.training.baum_welch import Examples
from dsr.training.cache import Cache, Split
from dsr.training.config import TrainConfig
from dsr.training.language import Spelling
from dsr.training.ragged import Ragged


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
    frame_ms = Frontend.frame_ms

    def __post_init__(self) -> None:
        self.utterances: dict[Split, list[Utterance]] = {
            "train": self.config.augment.training_set(self.corpus, self.config.seed),
            "dev": self.corpus.dev,
        }

    def examples(
        self,
        split: Split,
        frames: Ragged,
        spelling: Spelling,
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
        )
