"""From packets to the HMM states' scores. Tied posteriors need numpy alone; the other acoustic models load torch."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dsr.concealment.markov_source import MarkovSource
from dsr.errors import DsrError
from dsr.graph.graph import MOVES
from dsr.storage import Tree
from dsr.wire.payload import payload_from_tree
from dsr.wire.stream import Packet

if TYPE_CHECKING:
    from dsr.recognizer.hmm.torch_backend import TorchBackend

_TINY = 1e-20


class ScoringTables:
    """`tree` holds the trained stages, under `tables` what they come to as plain arrays, and the `source` model."""

    def __init__(self, tree: Tree, device: str = "cpu") -> None:
        self.tree, self.device, tables = tree, device, tree["tables"]
        self.payload = payload_from_tree(tables["payload"])
        self.fields: int = tables["fields"]
        self.states = len(tables["transitions"]) // MOVES
        self.transitions: np.ndarray = tables["transitions"]
        """Log probabilities (transition,)."""
        self.mixtures: np.ndarray | None = tables["mixtures"]
        """For tied posteriors, (index, state): each state's weight of what an index stands for, over its prior."""
        self.levels: np.ndarray | None = tables["levels"]
        """What each level stands for, if a frame is a few indices and their levels."""

    @cached_property
    def torch(self) -> "TorchBackend":
        from dsr.recognizer.hmm.torch_backend import TorchBackend

        return TorchBackend.from_tree(self.tree, self.device)

    @cached_property
    def sources(self) -> dict[str, list[MarkovSource]]:
        """Of the fields that lost frames are predicted from, `plain` and perhaps `extended`."""
        kinds = self.tree["source"].get("chains", {})
        return {kind: [MarkovSource(**tree) for tree in trees] for kind, trees in kinds.items()}

    def unpack(self, packets: Sequence[Packet]) -> np.ndarray:
        """Symbols (frame, field)."""
        parts = [self.payload.unpack(packet.payload, packet.frames) for packet in packets]
        return parts[0] if len(parts) == 1 else np.concatenate([np.zeros((0, self.fields), np.int64), *parts])

    def few(self, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's weights and their indices, both (frame, n). A leader without a level weighs 1."""
        assert self.levels is not None
        indices = symbols[:, 0::2].astype(np.int32)
        weights = np.empty(indices.shape, np.float32)
        weights[:, 0] = 1
        weights[:, self.fields % 2 :] = self.levels[symbols[:, 1::2]]
        return weights, indices

    def floats(self, symbols: np.ndarray) -> np.ndarray:
        """The posteriors (frame, class) that were sent with no codec."""
        posteriors = symbols.astype(np.uint32).view(np.float32)
        if not ((posteriors >= 0) & (posteriors <= 1)).all():
            raise DsrError("a packet holds numbers that are not probabilities; resend it")
        return posteriors

    def mixed(self, weights: np.ndarray) -> np.ndarray:
        """Log scores (frame, state) from the weights of all indices, (frame, index)."""
        assert self.mixtures is not None
        return np.log(weights @ self.mixtures + np.float32(_TINY))
