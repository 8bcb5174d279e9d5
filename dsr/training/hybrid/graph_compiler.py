"""The training-graph compiler."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.numerator import fewest_frames, numerator_graph
from dsr.graph.topology import Topology
from dsr.storage import fingerprint

_KEPT_GRAPHS = 4096


@dataclass(eq=False)
class GraphCompiler:
    """Turns a transcript into its numerator graph of HMM states: `graph(words)`."""

    lexicon: Lexicon
    topology: Topology

    def __post_init__(self) -> None:
        self.graph = lru_cache(maxsize=_KEPT_GRAPHS)(self._graph)

    @cached_property
    def key(self) -> str:
        """A cache key of the HMMs alone: the network's classes do not change an alignment."""
        topology = self.topology
        hmms = [topology.units, topology.short_pause, topology.settings.skips, topology.across_words]
        return fingerprint([self.lexicon.to_tree(), *hmms])

    def with_topology(self, topology: Topology) -> "GraphCompiler":
        return GraphCompiler(self.lexicon, topology)

    def without_skips(self) -> "GraphCompiler":
        settings = self.topology.settings.model_copy(update={"skips": False})
        return self.with_topology(replace(self.topology, settings=settings))

    def fits(self, words: Sequence[str], frames: int) -> bool:
        """Whether an utterance is long enough for its transcript."""
        return frames >= fewest_frames(words, self.lexicon, self.topology)

    def _graph(self, words: tuple[str, ...], flat_start: bool = False) -> Graph:
        return numerator_graph(words, self.lexicon, self.topology, flat_start)
