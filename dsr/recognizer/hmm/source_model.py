"""The source model: what the server knows of how symbols follow each other, from which it predicts lost frames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dsr import storage
from dsr.concealment.markov_source import MarkovSource
from dsr.errors import DsrError
from dsr.recognizer.hmm.schemes import Scheme


@dataclass(frozen=True, eq=False)
class SourceModel:
    """A model whose codec and HMMs allow no prediction has an empty one."""

    plain: Sequence[MarkovSource] = ()
    """A Markov chain for each field; behind a posterior codec, for the top-1 class alone."""
    extended: Sequence[MarkovSource] = ()
    """For each field, a chain whose states also hold coarse deltas."""
    prior: np.ndarray | None = None
    """The features' mean and variance, (2, feature)."""
    information: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """For people to read: each field's entropy and mutual information, in bits."""

    def choose_scheme(self, wanted: Scheme | Literal["auto"]) -> Scheme:
        """`auto` is the best that the model allows."""
        allowed: list[Scheme] = ["marginalisation", "repetition"]  # the best comes last
        if self.extended:
            allowed += ["uncertainty", "predictive", "extended"]
        elif self.plain:
            allowed += ["predictive"]
        if wanted == "auto":
            return allowed[-1]
        if wanted not in allowed:
            choices = " or ".join(allowed)
            raise DsrError(f"concealment={wanted}: this model's codec and HMMs do not allow it; choose {choices}")
        return wanted

    def to_tree(self) -> dict[str, object]:
        tree: dict[str, object] = {}
        chains = {"plain": self.plain, "extended": self.extended}
        if self.plain:
            tree["chains"] = {name: list(map(storage.to_tree, sources)) for name, sources in chains.items() if sources}
        if self.prior is not None:
            tree["prior"] = self.prior
        if self.information:
            tree["information"] = self.information
        return tree

    @classmethod
    def from_tree(cls, tree: storage.Tree) -> SourceModel:
        chains = tree.get("chains", {})
        return cls(
            plain=[storage.from_tree(MarkovSource, chain) for chain in chains.get("plain", ())],
            extended=[storage.from_tree(MarkovSource, chain) for chain in chains.get("extended", ())],
            prior=tree.get("prior"),
            information=tree.get("information", {}),
        )
