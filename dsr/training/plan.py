"""Builds every stage untrained, so that a wrong option or a senseless combination is refused before any work."""

from collections.abc import Callable
from dataclasses import dataclass

from dsr.acoustic import AcousticModel
from dsr.channel import Codec
from dsr.data.corpus import Corpus
from dsr.frontend import Deltas, Frontend, Normaliser
from dsr.graph.grammar import Grammar
from dsr.graph.topology import Topology
from dsr.training.config import TrainConfig, build
from dsr.training.language import Spelling, grammar_for
from dsr.training.network import NetworkPlan


@dataclass(frozen=True)
class Plan:
    spelling: Spelling
    grammar: Grammar
    classes: tuple[str, ...]
    frontend: Frontend
    deltas: Deltas
    normaliser: Normaliser
    network: NetworkPlan
    codec: Codec
    acoustic: Callable[[Topology], AcousticModel]

    @classmethod
    def from_config(cls, config: TrainConfig, corpus: Corpus) -> "Plan":
        spelling = Spelling.for_corpus(corpus, config.topology, config.lexicon)
        frontend = build("frontend", config.frontend)
        deltas = build("deltas", config.deltas, columns=frontend.modelled)
        normaliser = build("normaliser", config.normaliser, inputs=deltas.outputs, static=len(frontend.modelled))
        classes = spelling.topology.classes
        network = NetworkPlan.from_config(config.estimator, deltas.outputs, len(classes), config.seed)
        codec = build("codec", config.codec, inputs=len(classes))

        def acoustic(topology: Topology) -> AcousticModel:
            return build("acoustic", config.acoustic, inputs=len(classes), states=topology.states)

        acoustic(spelling.topology)
        grammar = grammar_for(corpus, spelling.lexicon, config.language_model)
        return cls(spelling, grammar, classes, frontend, deltas, normaliser, network, codec, acoustic)
