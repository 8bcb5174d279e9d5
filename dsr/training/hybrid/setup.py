"""What a hybrid recipe knows before it has seen any speech: the kept half, the features, the words and the phones."""

from dataclasses import dataclass
from functools import cached_property

import torch

from dsr.data.corpus import Corpus
from dsr.errors import DsrError
from dsr.estimator import Estimator
from dsr.frontend import Deltas, Frontend, GainControl, LogMel, Normaliser
from dsr.graph.grammar import Grammar
from dsr.graph.topology import Topology, TreeSettings
from dsr.options import build
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.hmm.server import HmmServer, require_hmm
from dsr.recognizer.model import load_client, load_server
from dsr.stage import Signal
from dsr.storage import StageConfig
from dsr.training.hybrid.config import TrainConfig
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.vocabulary import grammar_for, monophones_for_corpus, monophones_for_server, respelled


@dataclass(frozen=True)
class InitialModel:
    client: TorchClient
    server: HmmServer
    deltas: Deltas
    normaliser: Normaliser | GainControl
    estimator: Estimator

    @classmethod
    def load(cls, model: str) -> "InitialModel":
        server = require_hmm(load_server(model, "builtin"), f"init={model}")
        client = TorchClient.from_spec(load_client(model).spec)
        stages = client.stages
        if server.tables.stages.acoustic.kind != "tied" or not stages or stages[-1].streams > 1:
            raise DsrError(f"init={model}: it has no single network with tied posteriors; give one such as `english`")
        deltas, normaliser, *_, estimator = stages
        assert isinstance(deltas, Deltas) and isinstance(normaliser, Normaliser | GainControl)
        assert isinstance(estimator, Estimator)
        return cls(client, server, deltas, normaliser, estimator)

    def has_hmms_for(self, topology: Topology) -> bool:
        """Whether a corpus's phones or words are all among its own."""
        own = self.server.topology
        return topology.settings.units == own.settings.units and topology.units.keys() <= own.units.keys()

    def estimator_for(self, classes: int, seed: int) -> Estimator:
        """Copy the model's network, with a new output layer for other classes."""
        options = self.estimator.options
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            new = Estimator.from_config(StageConfig(self.estimator.kind, options | {"classes": classes}))
            larger = Estimator.from_config(StageConfig(self.estimator.kind, options | {"classes": classes + 1}))
        shapes = {name: weights.shape for name, weights in larger.state_dict().items()}
        hidden = [name for name, weights in new.state_dict().items() if weights.shape == shapes[name]]
        trained = self.estimator.state_dict()
        new.load_state_dict({name: trained[name] for name in hidden}, strict=False)
        return new


@dataclass(frozen=True)
class Setup:
    """If the config names an existing `client` or `server`, that half is kept and only the other is trained."""

    config: TrainConfig
    corpus: Corpus
    """In the lexicon's spelling."""
    client: OnnxClient | None
    server: HmmServer | None
    monophones: GraphCompiler
    frontend: Frontend
    deltas: Deltas
    normaliser: Normaliser | GainControl
    init: InitialModel | None = None

    @classmethod
    def from_config(cls, config: TrainConfig, corpus: Corpus) -> "Setup":
        if config.client and config.server:
            raise DsrError("client and server: with both given, nothing is left to train; give only the half to keep")
        if config.init:
            return cls._from_initial_model(config, corpus, InitialModel.load(config.init))
        client = load_client(config.client) if config.client else None
        server = require_hmm(load_server(config.server, "builtin"), "server=") if config.server else None
        if server:
            corpus = respelled(corpus, server.topology.settings, config.lexicon, server.lexicon)
            monophones = monophones_for_server(corpus, GraphCompiler(server.lexicon, server.topology), config.lexicon)
        else:
            corpus = respelled(corpus, config.topology, config.lexicon)
            monophones = monophones_for_corpus(
                corpus,
                config.topology.context_free,
                config.lexicon,
                config.new_words,
                language_model=config.language_model,
            )

        frontend = Frontend.from_spec(client.spec.frontend) if client else build("frontend", config.frontend)
        deltas = build("deltas", config.deltas, columns=frontend.modelled)
        normaliser = _normaliser(config, frontend, deltas)
        return cls(config, corpus, client, server, monophones, frontend, deltas, normaliser)

    @classmethod
    def _from_initial_model(cls, config: TrainConfig, corpus: Corpus, init: InitialModel) -> "Setup":
        if config.client or config.server:
            raise DsrError("init: it brings both halves; leave out client and server")
        corpus = respelled(corpus, config.topology, config.lexicon)
        monophones = monophones_for_corpus(
            corpus,
            config.topology.context_free,
            config.lexicon,
            config.new_words,
            init.server.topology,
            config.language_model,
        )
        return cls(config, corpus, None, None, monophones, init.client.frontend, init.deltas, init.normaliser, init)

    @property
    def keeps_classes(self) -> bool:
        """Whether the initial model has HMMs for all of the corpus's phones or words."""
        return self.init is not None and self.init.has_hmms_for(self.monophones.topology)

    @property
    def trains_hmms(self) -> bool:
        return not (self.server or (self.keeps_classes and self.config.keep_hmms))

    @cached_property
    def grammar(self) -> Grammar:
        if self.server:
            return self.server.grammar
        return grammar_for(self.corpus, self.monophones.lexicon, self.config.language_model)

    @property
    def frame_ms(self) -> int:
        """The frame shift after subsampling, in ms."""
        kept = self.client or self.server or (self.init.client if self.init else None)
        return kept.contract.frame_ms if kept else self.config.stride * self.frontend.frame_ms

    @property
    def stride(self) -> int:
        """The subsampling factor."""
        return self.frame_ms // self.frontend.frame_ms

    @property
    def trains_network(self) -> bool:
        return not self.client and bool(self.config.estimator.get("_target_"))

    @property
    def trains_sequence(self) -> bool:
        return not self.client and self.config.sequence_training.wanted

    @property
    def signal(self) -> Signal:
        """What the client sends."""
        has_network = self.client.spec.has_network if self.client else self.trains_network
        return "posteriors" if has_network else "features"

    @property
    def class_triphones(self) -> TreeSettings | None:
        """Triphones that are tied after the flat start, to be the network's classes."""
        triphones = self.config.topology.triphones
        wanted = triphones and triphones.as_classes and self.trains_network and not self.server
        return triphones if wanted else None

    @property
    def server_triphones(self) -> TreeSettings | None:
        """Triphones that only the server has, over the classes of monophones."""
        return None if self.server or self.class_triphones else self.config.topology.triphones

    @property
    def known_topology(self) -> Topology:
        """The one that the network's classes come from, unless `class_triphones` are still to be tied."""
        if self.server and self.server.topology.classes != self.monophones.topology.classes:
            return self.server.topology
        return self.monophones.topology


def _normaliser(config: TrainConfig, frontend: Frontend, deltas: Deltas) -> Normaliser | GainControl:
    has_spectra = isinstance(frontend, LogMel) and deltas.outputs == frontend.outputs
    if not config.gain_control or (config.gain_control == "auto" and not has_spectra):
        static = len(frontend.modelled)
        return build("normaliser", config.normaliser, inputs=deltas.outputs, static=static, level=frontend.level)
    if not has_spectra:
        raise DsrError("gain_control: it takes log-mel spectra alone; add frontend=log_mel deltas.window=0")
    return GainControl(frontend.outputs)
