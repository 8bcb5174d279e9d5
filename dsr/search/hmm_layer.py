"""HMMs as a layer of a network."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dsr.acoustic import AcousticModel, Transitions
from dsr.graph.graph import Graph
from dsr.search.engine import Engine
from dsr.stage.received import Received


class HmmLayer(nn.Module):
    """The HMMs' log likelihood. Gradients reach the mixture weights, the transitions and the input."""

    def __init__(self, acoustic: AcousticModel, transitions: Transitions, engine: Engine) -> None:
        super().__init__()
        self.acoustic = acoustic
        self.transitions = transitions
        self.engine = engine

    def scores(self, received: Tensor | Received) -> Tensor:
        """(batch, frame, value) to the states' log scores (batch, frame, state)."""
        return received.through(self.acoustic) if isinstance(received, Received) else self.acoustic(received)

    def forward(self, received: Tensor | Received, lengths: Sequence[int], graphs: Sequence[Graph]) -> Tensor:
        """(batch, frame, value) to each utterance's log likelihood under its graph, (batch,)."""
        return self.engine.total_scores(graphs, self.scores(received), lengths, self.transitions())

    def loss(self, received: Tensor | Received, lengths: Sequence[int], graphs: Sequence[Graph]) -> Tensor:
        """The negative log likelihood a frame. Utterances that no path fits are left out, so it is always finite."""
        likelihoods = self(received, lengths, graphs)
        fits = likelihoods.isfinite()
        frames = torch.tensor(lengths, device=fits.device)[fits].sum()
        return -likelihoods[fits].sum() / frames.clamp(min=1)
