"""The HMM server's torch stages: what lies between the wire and the acoustic model, and the HMMs' parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from dsr import storage
from dsr.acoustic import AcousticModel, MultiStream, PhoneContext, TiedPosteriors, Transitions
from dsr.acoustic.phone_context import ContextStream
from dsr.channel import Codec, Uncoded
from dsr.errors import DsrError
from dsr.recognizer.hmm.backend_spec import BackendSpec, DequantiserSpec
from dsr.stage import CausalStage, StageStream


class Dequantiser(nn.Module):
    """Turns symbols into the acoustic model's input.

    It decodes them, unless the model reads them as `labels`, and then runs the feature `stages` and the `context`.
    """

    def __init__(
        self,
        codec: Codec,
        stages: Sequence[CausalStage] = (),
        labels: bool = False,
        context: PhoneContext | None = None,
    ) -> None:
        super().__init__()
        self.codec = codec
        self.stages = cast(Sequence[CausalStage], nn.ModuleList(stages))
        self.labels = labels
        self.context = context

    def decode(self, symbols: Tensor) -> Tensor:
        """(frame, field) to (frame, value)."""
        return symbols.long() if self.labels else self.codec.decode(symbols.long())

    def stream(self) -> Callable[[Tensor, bool], Tensor]:
        """A function that takes each chunk of decoded values (1, frame, value), and whether it is the last."""
        stages = StageStream(self.stages)
        if not self.context:
            return stages.push
        context = ContextStream(self.context)
        return lambda values, last: context.push(stages.push(values, last), last)

    def forward(self, symbols: Tensor) -> Tensor:
        """A whole utterance's symbols (frame, field) to the acoustic model's input (frame, value)."""
        push = self.stream()
        return push(self.decode(symbols)[None], True)[0]

    def to_spec(self) -> DequantiserSpec:
        stages = [stage.to_spec() for stage in self.stages]
        context = self.context.to_spec() if self.context else None
        return DequantiserSpec(self.codec.to_spec(), stages, self.labels, context)

    def to_tree(self) -> dict[str, object]:
        return storage.to_tree(self.to_spec())

    @classmethod
    def from_spec(cls, spec: DequantiserSpec) -> Dequantiser:
        stages = [CausalStage.from_spec(stage) for stage in spec.stages]
        context = PhoneContext.from_spec(spec.context) if spec.context else None
        return cls(Codec.from_spec(spec.codec), stages, spec.labels, context)


@dataclass(frozen=True)
class TorchBackend:
    """All that is trained on the server."""

    dequantiser: Dequantiser
    acoustic: AcousticModel
    transitions: Transitions

    @property
    def device(self) -> torch.device:
        return self.transitions.logits.device

    @torch.no_grad()
    def scores(self, symbols: np.ndarray | Tensor, by_band: bool = False) -> Tensor:
        """An utterance's symbols (frame, field) to log scores (frame, state), or `by_band` (frame, band, state)."""
        return self.score_values(self.dequantiser(torch.as_tensor(symbols, device=self.device)), by_band)

    def score_values(self, values: Tensor, by_band: bool) -> Tensor:
        """The same from the dequantiser's output (frame, value)."""
        if by_band:
            return cast(MultiStream, self.acoustic).by_stream(values[None])[0]
        return self.acoustic(values[None])[0]

    @torch.no_grad()
    def tied_mixtures(self) -> np.ndarray | None:
        """`ScoringTables.mixtures`, if the states are tied posteriors and the codec's symbols can index them."""
        if not isinstance(self.acoustic, TiedPosteriors):
            return None
        codec = self.dequantiser.codec
        weights = (self.acoustic.weights / self.acoustic.priors).T
        if codec.sparse:
            return (codec.sparse.posteriors @ weights).cpu().numpy()
        return weights.contiguous().cpu().numpy() if isinstance(codec, Uncoded) else None

    def to_spec(self) -> BackendSpec:
        return BackendSpec(self.dequantiser.to_spec(), self.acoustic.to_spec(), self.transitions.to_spec())

    @classmethod
    def from_spec(cls, spec: BackendSpec, device_name: str) -> TorchBackend:
        device = checked_device(device_name)
        return cls(
            Dequantiser.from_spec(spec.dequantiser).to(device),
            AcousticModel.from_spec(spec.acoustic).to(device),
            Transitions.from_spec(spec.transitions).to(device),
        )


def checked_device(name: str) -> torch.device:
    try:
        return torch.zeros(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise DsrError(f"device={name}: not usable ({str(error).splitlines()[0][:80]}); try device=cpu") from None
