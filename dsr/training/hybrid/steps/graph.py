"""Compiling the server's decoding graph."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from dsr.graph.decoding import decoding_graph
from dsr.graph.graph import Graph
from dsr.graph.multiband import graph_from_tree
from dsr.recognizer.hmm.torch_backend import TorchBackend
from dsr.training.core.ragged import FeatureArchive
from dsr.training.hybrid.artifacts import TrainedHmms
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.steps.asynchrony import asynchronous_transitions


class CompiledGraph(NamedTuple):
    key: str
    graph: Graph


@dataclass(frozen=True)
class _Asynchrony:
    transitions: list[tuple[int, int, int, int]]


def compile_graph(
    run: HybridRun, parts: Components, hmms: TrainedHmms, symbols: FeatureArchive, backend: TorchBackend
) -> CompiledGraph:
    grammar = parts.setup.grammar
    compiler = hmms.compiler
    multiband = parts.multiband
    min_lead_ms = run.config.merge.min_lead_ms
    if multiband and min_lead_ms is not None:

        def find() -> _Asynchrony:
            examples = run.examples("train", symbols.train, compiler)
            return _Asynchrony(list(asynchronous_transitions(backend, examples, min_lead_ms / parts.setup.frame_ms)))

        asynchrony = run.cache.compute("leads", [hmms.key, min_lead_ms], find).read(_Asynchrony)
        multiband = replace(multiband, leads=asynchrony.transitions)

    def make() -> object:
        return decoding_graph(grammar, compiler.lexicon, compiler.topology, multiband).to_tree()

    cached = run.cache.compute("graph", [grammar.to_tree(), compiler.key, multiband], make)
    return CompiledGraph(cached.key, graph_from_tree(cached.stored))
