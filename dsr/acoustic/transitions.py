"""Transition probabilities of the HMM states."""

import torch
from torch import Tensor, nn

from dsr.stage import Stage, register

_PSEUDO_COUNT = 1.0
_INITIAL_WEIGHTS = (0.6, 0.4, 0.1)  # self-loop, forward, skip


@register("transitions")
class Transitions(Stage):
    """Each state's distribution over self-loop, forward transition and, for the states in `jumping`, skip."""

    allowed: Tensor  # (state, type)

    def __init__(self, states: int, jumping: list[int]) -> None:
        super().__init__()
        # Not bool, which DDP cannot broadcast in torch 1.13.
        allowed = torch.tensor([[1, 1, int(state in jumping)] for state in range(states)])
        self.register_buffer("allowed", allowed, persistent=False)
        self.logits = nn.Parameter(torch.tensor(_INITIAL_WEIGHTS).log().repeat(states, 1))

    def forward(self) -> Tensor:
        """Log probabilities (transition,) by transition-id, which is 3 * state + type."""
        return self.logits.masked_fill(self.allowed == 0, -torch.inf).log_softmax(dim=1).flatten()

    def m_step(self, counts: Tensor) -> None:
        """Re-estimate the probabilities from expected counts (transition,)."""
        self.logits.data.copy_((counts.view_as(self.logits) + _PSEUDO_COUNT).log())
