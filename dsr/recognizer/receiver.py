"""The server's stages between the wire and the acoustic model."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

from dsr.channel import Codec
from dsr.stage import CausalStage, Stage, StageStream
from dsr.storage import Tree
from dsr.wire.stream import Packet


class Receiver(nn.Module):
    """Decodes symbols, unless the acoustic model reads them as `labels`, and runs `stages` on the result."""

    def __init__(self, codec: Codec, stages: Sequence[CausalStage] = (), labels: bool = False) -> None:
        super().__init__()
        self.codec, self.stages, self.labels = codec, nn.ModuleList(stages), labels

    def unpack(self, packets: Sequence[Packet]) -> Tensor:
        """Symbols (frame, field)."""
        nothing = torch.zeros(0, len(self.codec.widths), dtype=torch.int64)
        return torch.cat([nothing, *map(self.codec.unpack, packets)])

    def decode(self, symbols: Tensor) -> Tensor:
        return symbols.long() if self.labels else self.codec.decode(symbols.long())

    def stream(self) -> StageStream:
        return StageStream(cast(Sequence[CausalStage], self.stages))

    def forward(self, symbols: Tensor) -> Tensor:
        """A whole utterance's symbols (frame, field) to the acoustic model's input (frame, value)."""
        return self.stream().push(self.decode(symbols)[None], last=True)[0]

    def to_tree(self) -> Tree:
        stages = [cast(Stage, stage).to_tree() for stage in self.stages]
        return {"codec": self.codec.to_tree(), "stages": stages, "labels": self.labels}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Receiver":
        return cls(Stage.from_tree(tree["codec"]), [Stage.from_tree(stage) for stage in tree["stages"]], tree["labels"])
