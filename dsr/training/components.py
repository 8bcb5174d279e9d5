"""Builds every stage untrained, so that a wrong option or a senseless combination is refused before any work."""

from dsr.acoustic import AcousticModel, MultiStream
from dsr.channel import Codec
from dsr.data.corpus import Corpus
from dsr.errors import DsrError
from dsr.estimator import BandMlps, Estimator
from dsr.frontend import Deltas, Frontend, Normaliser
from dsr.graph.multiband_compile import MultibandOptions
from dsr.graph.topology import Topology
from dsr.recognizer.model import load_client, load_server
from dsr.stage import Signal, Stage
from dsr.training import validation
from dsr.training.config import TrainConfig, build, target_of
from dsr.training.core.graph_compiler import GraphCompiler, grammar_for
from dsr.training.steps.estimator import NetworkPlan


class Components:
    """If the config names an existing `client` or `server`, that half is kept and only the other is trained."""

    def __init__(self, config: TrainConfig, corpus: Corpus) -> None:
        if config.client and config.server:
            raise DsrError("client and server: with both given, nothing is left to train; give only the half to keep")
        self.config = config
        self.client = load_client(config.client) if config.client else None
        self.server = load_server(config.server, "builtin") if config.server else None
        if self.server:
            self.monophones = GraphCompiler.for_server(corpus, self.server, config.lexicon)
        else:
            self.monophones = GraphCompiler.for_corpus(corpus, config.topology.context_free, config.lexicon)

        self.frontend: Frontend = (
            Stage.from_tree(self.client.tree["frontend"]) if self.client else build("frontend", config.frontend)
        )
        self.deltas: Deltas = build("deltas", config.deltas, columns=self.frontend.modelled)
        sizes = {"inputs": self.deltas.outputs, "static": len(self.frontend.modelled)}
        self.normaliser: Normaliser = build("normaliser", config.normaliser, level=self.frontend.level, **sizes)
        kept = self.client or self.server
        self.frame_ms = kept.contract.frame_ms if kept else config.stride * self.frontend.frame_ms
        self.stride = self.frame_ms // self.frontend.frame_ms

        self._trains_network = bool(not self.client and config.estimator.get("_target_"))
        has_network = self._trains_network or (self.client and self.client.tree["weights"])
        self.signal: Signal = "posteriors" if has_network else "features"
        self.end_to_end = config.end_to_end.wanted and not self.client
        triphones = None if self.server else config.topology.triphones
        self.class_triphones = triphones if triphones and triphones.as_classes and self._trains_network else None
        self.server_triphones = None if self.class_triphones else triphones

        in_context = self.server and self.server.topology.classes != self.monophones.topology.classes
        self.adopt(self.server.topology if self.server and in_context else self.monophones.topology)
        if self.server:
            validation.check_new_client(self)
        else:
            validation.check_hmms(self, self.acoustic(self.spelling.topology))
        validation.check_recipe(self)
        validation.check_streams(self)
        lexicon = self.monophones.lexicon
        self.grammar = self.server.grammar if self.server else grammar_for(corpus, lexicon, config.language_model)
        if self.recipe:
            self.recipe.require_tractable(self.grammar, lexicon, self.spelling.topology)

    def adopt(self, topology: Topology) -> None:
        """Build the stages that depend on the classes. Those of triphones are known only after the bootstrap."""
        config, self.spelling = self.config, GraphCompiler(self.monophones.lexicon, topology)
        self.network = None
        if self._trains_network:
            sizes = {"inputs": self.deltas.outputs * self.stride, "stacked": self.stride}
            self.network = NetworkPlan.from_config(
                config.estimator,
                config.seed,
                classes=len(topology.classes),
                band_sizes=self.frontend.band_sizes,
                **sizes,
            )
        self.has_band_nets = bool(self.network and isinstance(self.network.untrained, BandMlps))
        if self.client:
            self.classes, self.streams = self.client.classes, self.client.tree["streams"]
        elif self.has_band_nets and config.merge.method != "client":
            self.streams = len(self.frontend.band_sizes)
            self.classes = tuple(f"{band + 1}: {name}" for band in range(self.streams) for name in topology.classes)
        else:
            self.classes, self.streams = topology.classes if self.network else self.frontend.names, 1
        if self.server:
            self.codec: Codec = self.server.scorer.torch.receiver.codec
        elif self.client:
            self.codec = Stage.from_tree(self.client.tree["codec"])
            validation.check_signals(self, type(self.codec))
        else:
            validation.check_signals(self, target_of("codec", config.codec))
            sizes = {"inputs": len(self.classes), "streams": self.streams}
            self.codec = build("codec", config.codec, frame_ms=self.frame_ms, **sizes)

    def merging(self, estimator: Estimator) -> Estimator:
        """The trained network with the output that `merge` asks for. All ways to merge share its training."""
        if not self.has_band_nets:
            return estimator
        options = estimator.options | {"apart": self.streams > 1, "by_confidence": self.config.merge.by_confidence}
        return Stage.from_tree(estimator.to_tree() | {"options": options})

    @property
    def recipe(self) -> MultibandOptions | None:
        """For a graph in which the bands need not keep step."""
        merge = self.config.merge
        if merge.method == "two_level":
            return MultibandOptions(self.streams, None, None, merge.garbage, merge.longest_word_ms // self.frame_ms)
        return MultibandOptions(self.streams, merge.asynchrony) if merge.method == "recombination" else None

    def acoustic(self, topology: Topology) -> AcousticModel:
        """A new, untrained model."""
        names, size = [topology.classes[index] for index in topology.state_classes], len(self.classes) // self.streams
        classes = [name.removeprefix("1: ") if self.streams > 1 else name for name in self.classes[:size]]
        if not target_of("acoustic", self.config.acoustic).learns_states and not set(names) <= set(classes):
            raise DsrError("acoustic=fixed: the client does not send this topology's classes; use acoustic=tied")
        model = build(
            "acoustic",
            self.config.acoustic,
            inputs=size if self.signal == "posteriors" else self.deltas.outputs,
            widths=self.codec.widths,
            states=topology.states,
            pause_states=topology.pause_states,
            state_classes=[classes.index(name) for name in names if name in classes],
        )
        if self.streams == 1:
            return model
        return MultiStream([model.blueprint] * self.streams, [size] * self.streams, 0, self.config.merge.by_confidence)
