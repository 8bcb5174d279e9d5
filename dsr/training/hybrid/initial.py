"""The trained model that `init=` names, from which a hybrid recipe goes on."""

from dataclasses import dataclass

import torch

from dsr.errors import DsrError
from dsr.estimator import Estimator
from dsr.frontend import Deltas, GainControl, Normaliser
from dsr.graph.topology import Topology
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.hmm.server import HmmServer, require_hmm
from dsr.recognizer.model import load_client, load_server
from dsr.storage import StageConfig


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
