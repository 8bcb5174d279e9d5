"""The server's torch stages: what lies between the wire and the acoustic model, and the HMMs' parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

import dsr.frontend  # noqa: F401  (makes its kinds known to Stage.from_tree)
from dsr.acoustic import AcousticModel, MultiStream, PhoneContext, TiedPosteriors, Transitions
from dsr.acoustic.phone_context import ContextStream
from dsr.channel import Codec, Uncoded
from dsr.errors import DsrError
from dsr.stage import CausalStage, Stage, StageStream
from dsr.storage import Tree
from dsr.wire.payload import payload_to_tree


class Dequantiser(nn.Module):
    """Decodes symbols, unless the acoustic model reads them as `labels`, and runs `stages` and `context` on them."""

    def __init__(
        self, codec: Codec, stages: Sequence[Any] = (), labels: bool = False, context: PhoneContext | None = None
    ) -> None:
        super().__init__()
        self.codec, self.stages, self.labels, self.context = codec, nn.ModuleList(stages), labels, context

    def decode(self, symbols: Tensor) -> Tensor:
        return symbols.long() if self.labels else self.codec.decode(symbols.long())

    def stream(self) -> Callable[[Tensor, bool], Tensor]:
        """A function that takes each chunk of decoded values (1, frame, value), and whether it is the last."""
        stages = StageStream(cast(Sequence[CausalStage], self.stages))
        if not self.context:
            return stages.push
        context = ContextStream(self.context)
        return lambda values, last: context.push(stages.push(values, last), last)

    def forward(self, symbols: Tensor) -> Tensor:
        """A whole utterance's symbols (frame, field) to the acoustic model's input (frame, value)."""
        return self.stream()(self.decode(symbols)[None], True)[0]

    def to_tree(self) -> Tree:
        stages = [cast(Stage, stage).to_tree() for stage in self.stages]
        context = self.context.to_tree() if self.context else None
        return {"codec": self.codec.to_tree(), "stages": stages, "labels": self.labels, "context": context}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Dequantiser":
        stages, context = list(map(Stage.from_tree, tree["stages"])), tree["context"]
        return cls(Stage.from_tree(tree["codec"]), stages, tree["labels"], context and Stage.from_tree(context))


@dataclass(frozen=True)
class TorchBackend:
    receiver: Dequantiser
    acoustic: AcousticModel
    transitions: Transitions

    @torch.no_grad()
    def scores(self, symbols: np.ndarray | Tensor, by_band: bool = False) -> Tensor:
        """An utterance's symbols (frame, field) to log scores (frame, state), or (frame, band, state)."""
        return self.of_values(self.receiver(torch.as_tensor(symbols, device=self.transitions.logits.device)), by_band)

    def of_values(self, values: Tensor, by_band: bool) -> Tensor:
        return (cast(MultiStream, self.acoustic).apart if by_band else self.acoustic)(values[None])[0]

    @torch.no_grad()
    def to_tree(self) -> Tree:
        codec, mixtures, levels = self.receiver.codec, None, None
        if isinstance(self.acoustic, TiedPosteriors):
            weights = (self.acoustic.weights / self.acoustic.priors).T
            if few := codec.few:
                mixtures, levels = (few.posteriors @ weights).numpy(), few.levels.numpy()
            elif isinstance(codec, Uncoded):
                mixtures = weights.contiguous().numpy()
        tables = {"payload": payload_to_tree(codec.payload), "fields": len(codec.widths), "levels": levels}
        return {name: part.to_tree() for name, part in vars(self).items()} | {
            "tables": tables | {"transitions": self.transitions().numpy(), "mixtures": mixtures}
        }

    @classmethod
    def from_tree(cls, tree: Tree, device: str) -> "TorchBackend":
        parts: tuple[Any, ...]
        parts = Dequantiser.from_tree(tree["receiver"]), *map(Stage.from_tree, (tree["acoustic"], tree["transitions"]))
        return cls(*(part.to(checked_device(device)) for part in parts))


def checked_device(name: str) -> torch.device:
    try:
        return torch.zeros(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise DsrError(f"device={name}: not usable ({str(error).splitlines()[0][:80]}); try device=cpu") from None
