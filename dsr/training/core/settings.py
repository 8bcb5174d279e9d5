"""The options that all recipes share. configs/train.yaml and configs/trainer/default.yaml explain them."""

import inspect
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from dsr.data.corpus import Corpus, Utterance, seeded
from dsr.errors import DsrError
from dsr.estimator.cpu_kernels import CPU_HAS_BFLOAT16
from dsr.evaluation.conditions import with_tests
from dsr.options import Node, Settings, build, target_of
from dsr.training.core.cache_folder import default_cache_folder

_WITHOUT_EFFECT_ON_RESULTS = {"workers", "checkpoint_minutes", "log_every_n_steps", "profiler", "detect_anomaly"}
_Amount = Annotated[int, Field(gt=0, strict=True)] | Annotated[float, Field(gt=0, le=1)] | None


class TrainerSettings(Settings):
    """Arguments of Lightning's `Trainer`, under its names, and `workers` and `checkpoint_minutes`."""

    precision: Literal["32-true", "bf16-mixed", "16-mixed", "auto"] = "auto"
    accumulate_grad_batches: PositiveInt = 1
    gradient_clip_val: PositiveFloat | None = None
    limit_train_batches: int | float | None = None
    limit_val_batches: int | float | None = None
    fast_dev_run: bool = False
    workers: NonNegativeInt | None = None
    checkpoint_minutes: PositiveFloat = 3
    log_every_n_steps: PositiveInt = 50
    profiler: Literal["simple", "advanced", "pytorch"] | None = None
    detect_anomaly: bool = False

    @field_validator("precision", mode="before")
    @classmethod
    def _short_precision(cls, precision: object) -> object:
        return {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}.get(str(precision), precision)

    @field_validator("limit_train_batches", "limit_val_batches")
    @classmethod
    def _number_or_share(cls, limit: float | None) -> float | None:
        if limit is not None and (limit <= 0 or (isinstance(limit, float) and limit > 1)):
            raise ValueError("it should be a number of batches, or a share of them up to 1.0")
        return limit

    @property
    def allows_bfloat16(self) -> bool:
        return self.precision in ("auto", "bf16-mixed")

    @property
    def cache_inputs(self) -> dict[str, object]:
        in_bfloat16 = self.allows_bfloat16 and CPU_HAS_BFLOAT16
        return self.model_dump(exclude=_WITHOUT_EFFECT_ON_RESULTS) | {"in_bfloat16": in_bfloat16}


class Subset(Settings):
    """How much of each part of a corpus to take: a number of utterances, a share of them, or all."""

    train: _Amount = None
    dev: _Amount = None
    test: _Amount = None

    def of(self, corpus: Corpus) -> Corpus:
        """Draw the utterances at random, whatever the seed. A larger subset holds a smaller one."""
        remix = corpus.remix
        return replace(
            corpus,
            train=_some(corpus.train, self.train),
            dev=_some(corpus.dev, self.dev),
            tests={name: _some(test, self.test) for name, test in corpus.tests.items()},
            remix=(lambda number: _some(remix(number), self.train)) if remix else None,
        )


def _some(utterances: list[Utterance], amount: float | None) -> list[Utterance]:
    if amount is None:
        return utterances
    count = amount if isinstance(amount, int) else ceil(amount * len(utterances))
    return [utterances[index] for index in sorted(seeded("subset").permutation(len(utterances))[:count])]


class RunConfig(Settings):
    """The base class of each recipe's config."""

    recipe: Node | None = None
    corpus: Node
    tests: list[str] | None
    subset: Subset = Subset()
    trainer: TrainerSettings = TrainerSettings()
    logger: dict[str, Node] = Field(default_factory=dict)
    device: str
    devices: PositiveInt
    nodes: PositiveInt
    seed: int = Field(ge=0, lt=2**32)
    cache: Path
    out: Path
    overwrite: bool

    @field_validator("cache", mode="before")
    @classmethod
    def _default_cache(cls, folder: object) -> Path:
        return default_cache_folder() if folder is None else Path(str(folder)).expanduser()

    @field_validator("logger")
    @classmethod
    def _loggers_can_be_built(cls, loggers: dict[str, Node]) -> dict[str, Node]:
        """They are first built when the network trains, which may be an hour from now."""
        for name, node in loggers.items():
            signature = inspect.signature(target_of(f"logger.{name}", node))
            try:
                signature.bind_partial(**dict.fromkeys(node.keys() - {"_target_"}))
            except TypeError as error:
                raise DsrError(f"logger.{name}: it {error}; remove that option") from None
        return loggers

    def load_corpus(self) -> Corpus:
        return with_tests(self.subset.of(build("corpus", self.corpus)), self.tests)
