"""The scoring tables: the HMM server's trained stages, and what they come to as plain arrays.

With those arrays, tied posteriors are scored by numpy alone. The other acoustic models load torch.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dsr import storage
from dsr.errors import DsrError
from dsr.graph.graph import TRANSITION_TYPES
from dsr.recognizer.hmm.backend_spec import BackendSpec
from dsr.recognizer.hmm.source_model import SourceModel
from dsr.wire.base import Payload
from dsr.wire.payload import payload_from_tree, payload_to_tree

if TYPE_CHECKING:
    from dsr.recognizer.hmm.torch_backend import TorchBackend


@dataclass(frozen=True, eq=False)
class ScoringTables:
    stages: BackendSpec
    payload: Payload
    fields: int
    transitions: np.ndarray
    """Log probabilities (transition,)."""
    mixtures: np.ndarray | None
    """For tied posteriors, (index, state): each state's weight of what an index stands for, over its prior."""
    levels: np.ndarray | None
    """The weight (level,) that each level stands for, if a frame is a few indices and their levels."""
    source: SourceModel = field(default_factory=SourceModel)
    device: str = "cpu"

    @classmethod
    def from_backend(cls, backend: TorchBackend, source: SourceModel | None = None) -> ScoringTables:
        codec = backend.dequantiser.codec
        mixtures = backend.tied_mixtures()
        sparse = None if mixtures is None else codec.sparse
        return cls(
            stages=backend.to_spec(),
            payload=codec.payload,
            fields=len(codec.widths),
            transitions=backend.transitions().detach().cpu().numpy(),
            mixtures=mixtures,
            levels=sparse.levels.detach().cpu().numpy() if sparse else None,
            source=source or SourceModel(),
        )

    @property
    def states(self) -> int:
        return len(self.transitions) // TRANSITION_TYPES

    @cached_property
    def backend(self) -> TorchBackend:
        from dsr.recognizer.hmm.torch_backend import TorchBackend  # here, since tied posteriors need no torch

        return TorchBackend.from_spec(self.stages, self.device)

    def on(self, device: str) -> ScoringTables:
        """The same tables, with a backend on that device."""
        if device != "cpu":
            from dsr.recognizer.hmm.torch_backend import checked_device

            checked_device(device)
        return replace(self, device=device)

    @property
    def has_relative_levels(self) -> bool:
        """Whether a frame's first index has no level, and the others' are ratios to it."""
        return self.fields % 2 == 1

    def sparse(self, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Symbols (frame, field) to weights and their indices, both (frame, n).

        A frame is `index, level, index, level ...`. With an odd number of fields, it is `index, level, index ...`
        instead: each level belongs to the index after it, and the first index weighs 1.
        """
        assert self.levels is not None
        indices = symbols[:, 0::2].astype(np.int32)
        weights = np.ones(indices.shape, np.float32)
        first_with_level = 1 if self.has_relative_levels else 0
        weights[:, first_with_level:] = self.levels[symbols[:, 1::2]]
        return weights, indices

    @staticmethod
    def uncoded(symbols: np.ndarray) -> np.ndarray:
        """The posteriors (frame, class) that were sent with no codec, as the bits of floats."""
        posteriors = symbols.astype(np.uint32).view(np.float32)
        if not ((posteriors >= 0) & (posteriors <= 1)).all():
            raise DsrError("a packet holds numbers that are not probabilities; resend it")
        return posteriors

    def to_tree(self) -> dict[str, object]:
        arrays = {
            "payload": payload_to_tree(self.payload),
            "fields": self.fields,
            "levels": self.levels,
            "transitions": self.transitions,
            "mixtures": self.mixtures,
        }
        return {**storage.to_tree(self.stages), "tables": arrays, "source": self.source.to_tree()}

    @classmethod
    def from_tree(cls, tree: storage.Tree) -> ScoringTables:
        arrays = tree["tables"]
        return cls(
            stages=storage.from_tree(BackendSpec, tree),
            payload=payload_from_tree(arrays["payload"]),
            fields=arrays["fields"],
            transitions=arrays["transitions"],
            mixtures=arrays["mixtures"],
            levels=arrays["levels"],
            source=SourceModel.from_tree(tree.get("source", {})),
        )
