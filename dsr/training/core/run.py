"""What the steps of any recipe share."""

from dataclasses import dataclass, field
from functools import cached_property

import torch

from dsr.data.corpus import Corpus
from dsr.options import target_of
from dsr.training.core.cache import Cache
from dsr.training.core.distributed import ProcessGroup
from dsr.training.core.settings import RunConfig


@dataclass(frozen=True)
class Run:
    """One training's shared options, corpus, cache, device and processes."""

    config: RunConfig
    corpus: Corpus
    cache: Cache
    device: torch.device
    overrides: tuple[str, ...] = field(default=(), kw_only=True)
    """What the command line gave, each as `key=value`."""

    @property
    def processes(self) -> ProcessGroup:
        return self.cache.processes

    @cached_property
    def corpus_inputs(self) -> list[object]:
        """The corpus as an input of a cached step: its files, its transcripts and its reader's code."""
        return [self.corpus.fingerprint(), target_of("corpus", self.config.corpus)]
