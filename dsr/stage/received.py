"""What passes from a channel layer to the layer behind it."""

from typing import Literal, NamedTuple

from torch import Tensor, nn

Gradient = Literal["auto", "uncoded", "soft", "noise", "straight_through", "codec"]
"""The estimators of a channel's gradient, which `Channel` explains."""


class Received(NamedTuple):
    """What a channel delivers. Both tensors are (batch, frame, value)."""

    values: Tensor
    surrogate: Tensor | None = None
    """Where the sender's gradient is to be taken, if not at the values: such as what was sent."""

    def through(self, receiver: nn.Module) -> Tensor:
        """Apply a module to the values. Its weights learn from those, and the sender as the channel has chosen."""
        output = receiver(self.values)
        if self.surrogate is None or not self.surrogate.requires_grad:
            return output
        learning = [weights for weights in receiver.parameters() if weights.requires_grad]
        try:
            for weights in learning:
                weights.requires_grad_(False)
            surrogate = receiver(self.surrogate)
        finally:
            for weights in learning:
                weights.requires_grad_(True)
        return output + (surrogate - surrogate.detach())
