"""What passes from a channel layer to the layer behind it."""

from typing import Literal, NamedTuple

from torch import Tensor, nn

Gradient = Literal["auto", "uncoded", "straight_through", "codec"]
"""The estimators of a channel's gradient, which `Channel` explains."""


class Received(NamedTuple):
    """What a channel delivers. Both tensors are (batch, frame, value)."""

    values: Tensor
    uncoded: Tensor | None = None
    """What was sent, if the sender's gradient is to be taken there."""

    def through(self, receiver: nn.Module) -> Tensor:
        """Apply a module to the values. Its weights learn from those, and the sender as the channel has chosen."""
        output = receiver(self.values)
        if self.uncoded is None or not self.uncoded.requires_grad:
            return output
        learning = [weights for weights in receiver.parameters() if weights.requires_grad]
        try:
            for weights in learning:
                weights.requires_grad_(False)
            uncoded = receiver(self.uncoded)
        finally:
            for weights in learning:
                weights.requires_grad_(True)
        return output + (uncoded - uncoded.detach())
