"""Stages as a researcher writes them, some with mistakes."""

import torch
from torch import nn

from dsr.channel import Codec
from dsr.estimator import Estimator, Mlp
from dsr.stage import register


@register("test_codebook")
class Codebook(Codec):
    """Sends the nearest entry, and has the gradient of a soft choice."""

    carries = ("posteriors",)

    def __init__(self, inputs: int, entries: int = 32):
        super().__init__()
        self.widths = [(entries - 1).bit_length()]
        self.logits = nn.Parameter(5 * torch.eye(entries, inputs))

    def encode(self, values):
        return (values @ self.logits.log_softmax(dim=1).T).argmax(dim=-1, keepdim=True)

    def decode(self, symbols):
        return self.logits.softmax(dim=1)[symbols[..., 0]]

    def forward(self, values):
        soft = (values @ self.logits.log_softmax(dim=1).T).softmax(dim=-1) @ self.logits.softmax(dim=1)
        return self.decode(self.encode(values)).detach() + (soft - soft.detach())


@register("test_soft_codebook")
class SoftCodebook(Codebook):
    def forward(self, values):
        return values


@register("test_gru")
class Gru(Estimator):
    def __init__(self, inputs: int, classes: int, bidirectional: bool = False, branches: bool = False):
        super().__init__()
        self.outputs = classes
        self.branches = branches
        self.gru = nn.GRU(inputs, 32, batch_first=True, bidirectional=bidirectional)
        self.output = nn.Linear(32 * (1 + bidirectional), classes)
        nn.init.zeros_(self.output.weight)

    def initial_state(self, first):
        return (first.new_zeros(len(first), 1 + self.gru.bidirectional, 32),)

    def logits(self, frames, state):
        if self.branches:  # Python's numbers become constants in a traced graph
            frames = frames + torch.tensor(frames.tolist())
        hidden, last = self.gru(frames, state[0].transpose(0, 1).contiguous())
        return self.output(hidden), (last.transpose(0, 1),)


class Unregistered(Mlp):
    def classify(self, windows):
        return 2 * super().classify(windows)
