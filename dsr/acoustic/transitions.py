"""Transition probabilities of the HMM states."""

import torch
from torch import Tensor, nn

from dsr.stage import Stage, stored_as

_PSEUDO_COUNT = 1.0


@stored_as("transitions")
class Transitions(Stage):
    """For each state, a distribution over its moves: stay, advance, and jump where `jumping` lists the state."""

    allowed: Tensor

    def __init__(self, states: int, jumping: list[int]) -> None:
        super().__init__()
        # Not bool, which DDP cannot broadcast in torch 1.13.
        allowed = torch.tensor([[1, 1, int(state in jumping)] for state in range(states)])
        self.register_buffer("allowed", allowed, persistent=False)
        self.logits = nn.Parameter(torch.tensor([0.6, 0.4, 0.1]).log().repeat(states, 1))

    def forward(self) -> Tensor:
        """Log probabilities (transition,), where transition = 3 * state + move."""
        return self.logits.masked_fill(self.allowed == 0, -torch.inf).log_softmax(dim=1).flatten()

    def m_step(self, counts: Tensor) -> None:
        """The maximisation step, from expected counts (transition,)."""
        self.logits.data.copy_((counts.view_as(self.logits) + _PSEUDO_COUNT).log())

    update = m_step  # earlier name
