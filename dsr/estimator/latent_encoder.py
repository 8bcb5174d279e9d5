"""The network of a client that sends learned features."""

from torch import Tensor

from dsr.estimator.conv_gru import ConvGru
from dsr.stage import State, register


@register("latent_encoder")
class LatentEncoder(ConvGru):
    """The streaming network without its softmax: its `classes` outputs are latents."""

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        return self.logits(frames, state)
