"""Builds every stage untrained, so that a wrong option or a senseless combination is refused before any work."""

from dsr.acoustic import AcousticModel, TiedPosteriors
from dsr.channel import Codec, Uncoded
from dsr.data.corpus import Corpus
from dsr.errors import DsrError
from dsr.frontend import Deltas, Frontend, Normaliser
from dsr.graph.topology import Topology
from dsr.recognizer.model import load_client, load_server
from dsr.stage import Signal, Stage
from dsr.training.config import TrainConfig, build, target_of
from dsr.training.language import Spelling, grammar_for
from dsr.training.network import NetworkPlan


class Plan:
    """If the config names an existing `client` or `server`, that half is kept and only the other is trained."""

    def __init__(self, config: TrainConfig, corpus: Corpus) -> None:
        if config.client and config.server:
            raise DsrError("client and server: with both given, nothing is left to train; give only the half to keep")
        self._config = config
        self.client = load_client(config.client) if config.client else None
        self.server = load_server(config.server, "builtin") if config.server else None
        if self.server:
            self.monophones = Spelling.for_server(corpus, self.server, config.lexicon)
        else:
            self.monophones = Spelling.for_corpus(corpus, config.topology.context_free, config.lexicon)

        self.frontend: Frontend = (
            Stage.from_tree(self.client.tree["frontend"]) if self.client else build("frontend", config.frontend)
        )
        self.deltas: Deltas = build("deltas", config.deltas, columns=self.frontend.modelled)
        self.normaliser: Normaliser = build(
            "normaliser", config.normaliser, inputs=self.deltas.outputs, static=len(self.frontend.modelled)
        )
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
            self._check_new_client()
        else:
            self._check_hmms(self.acoustic(self.spelling.topology))
        self._check_recipe()
        lexicon = self.monophones.lexicon
        self.grammar = self.server.grammar if self.server else grammar_for(corpus, lexicon, config.language_model)

    def adopt(self, topology: Topology) -> None:
        """Build the stages that depend on the classes. Those of triphones are known only after the bootstrap."""
        config, self.spelling = self._config, Spelling(self.monophones.lexicon, topology)
        self.network = None
        if self._trains_network:
            sizes = {"inputs": self.deltas.outputs * self.stride, "stacked": self.stride}
            self.network = NetworkPlan.from_config(
                config.estimator, config.seed, classes=len(topology.classes), **sizes
            )
        self.classes = self.client.classes if self.client else topology.classes if self.network else self.frontend.names
        if self.server:
            self.codec: Codec = self.server.scorer.torch.receiver.codec
        elif self.client:
            self.codec = Stage.from_tree(self.client.tree["codec"])
            self._check_signals(type(self.codec))
        else:
            self._check_signals(target_of("codec", config.codec))
            self.codec = build("codec", config.codec, inputs=len(self.classes), frame_ms=self.frame_ms)

    def acoustic(self, topology: Topology) -> AcousticModel:
        """A new, untrained model."""
        names = [topology.classes[index] for index in topology.state_classes]
        if not target_of("acoustic", self._config.acoustic).learns_states and not set(names) <= set(self.classes):
            raise DsrError("acoustic=fixed: the client does not send this topology's classes; use acoustic=tied")
        return build(
            "acoustic",
            self._config.acoustic,
            inputs=len(self.classes) if self.signal == "posteriors" else self.deltas.outputs,
            widths=self.codec.widths,
            states=topology.states,
            pause_states=topology.pause_states,
            state_classes=[self.classes.index(name) for name in names if name in self.classes],
        )

    def _check_new_client(self) -> None:
        assert self.server
        if self._config.language_model:
            raise DsrError("language_model: the given server stays as it is; change it with `python -m dsr.export`")
        if not self.network or self.server.scorer.torch.acoustic.reads != "posteriors":
            raise DsrError(
                f"server={self._config.server}: only posteriors make a client replaceable, as features tie the server "
                "to one front end; use an estimator, and a server with tied or fixed posteriors"
            )
        if self.classes != self.server.classes:
            raise DsrError(
                f"server={self._config.server}: it was trained for a client whose classes are not its own HMMs', so it "
                "cannot label frames with them; name the server that this client first came with"
            )

    def _check_signals(self, codec: type[Codec]) -> None:
        acoustic: type[AcousticModel] = target_of("acoustic", self._config.acoustic)
        sends = (
            "the client sends posteriors"
            if self.signal == "posteriors"
            else "a client with no estimator sends features"
        )
        if self.signal not in codec.carries:
            remedy = "add estimator=none" if self.signal == "posteriors" else "use codec=split_vq or codec=none"
            raise DsrError(f"codec={codec.kind}: it carries {codec.carries[0]}, but {sends}; {remedy}")
        if acoustic.reads == "labels" and "labels" not in codec.carries:
            raise DsrError(f"acoustic={acoustic.kind}: it reads VQ labels; use estimator=none codec=split_vq")
        if acoustic.reads not in (self.signal, "labels"):
            remedy = "use acoustic=tied, or estimator=none" if self.signal == "posteriors" else "use acoustic=gaussian"
            raise DsrError(f"acoustic={acoustic.kind}: it reads {acoustic.reads}, but {sends}; {remedy}")

    def _check_hmms(self, acoustic: AcousticModel) -> None:
        config = self._config
        if config.hmm.method == "gradient" and not list(acoustic.parameters()):
            raise DsrError(f"hmm.method=gradient: acoustic={acoustic.kind} is not trained that way; use baum_welch")
        if config.topology.triphones and config.topology.units != "phones":
            raise DsrError("topology.triphones: whole words have no neighbouring phones; use topology.units=phones")
        if config.topology.triphones and not acoustic.learns_states:
            raise DsrError(
                f"topology=triphone: with acoustic={acoustic.kind} all triphones of a phone would score alike; "
                "use acoustic=tied"
            )
        if self.class_triphones and config.topology.targets != "state":
            raise DsrError("topology.triphones.as_classes: they are states; add topology.targets=state")

    def _check_recipe(self) -> None:
        config = self._config
        if self.stride > 1 and self.signal == "features":
            raise DsrError(f"stride={self.stride}: only a network's input is stacked; use an estimator, or stride=1")
        acoustic = type(self.server.scorer.torch.acoustic) if self.server else target_of("acoustic", config.acoustic)
        if self.end_to_end and not issubclass(acoustic, TiedPosteriors):
            raise DsrError("end_to_end: it trains a network and tied posteriors; use acoustic=tied, or no such epochs")
        if config.end_to_end.link.mean_loss and not config.end_to_end.channel_epochs:
            raise DsrError(
                "end_to_end.mean_loss: packets are lost in the channel epochs; set end_to_end.channel_epochs"
            )
        if config.speech_codec and not isinstance(self.codec, Uncoded):
            raise DsrError(f"speech_codec={config.speech_codec}: the link then carries audio; add codec=none")
