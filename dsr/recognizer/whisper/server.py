"""The Whisper server: packets of latents in, text out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from dsr import storage
from dsr.options import Settings, checked
from dsr.recognizer.base import ServerDescription
from dsr.recognizer.defaults import BaseServer, unpack
from dsr.recognizer.whisper.feature_decoder import FeatureDecoder
from dsr.recognizer.whisper.online_decoder import ENDPOINT_INTERVAL, LATENT_MS, WhisperDecoder
from dsr.recognizer.whisper.spectrum import BANDS, FRAME_MS, SILENCE
from dsr.scoring.transcript import Transcript, Word
from dsr.storage import StageSpec
from dsr.storage.int8_weights import restored
from dsr.wire.latent_payload import LatentPayload
from dsr.wire.stream import Contract, Stream

if TYPE_CHECKING:  # Whisper's libraries are imported when there is speech to transcribe
    from dsr.recognizer.whisper.transcriber import Transcriber

_PACKETS_AT_ONCE = 256
_TELLS_THE_LANGUAGE_MS = 3000


class WhisperOptions(Settings):
    whisper: str = "small"
    """`tiny`, `base`, `small`, a model on Hugging Face, or a folder."""
    language: str | None = None
    """A code such as `de`. None detects it."""
    prompt: str = Field("", max_length=2000)
    """Names and jargon to expect, spelled as they should come out."""
    endpoint_ms: PositiveInt = 800
    """In a live stream, a pause of this length makes the words before it final."""


@dataclass(frozen=True)
class WhisperModel:
    """What server.json and its tensors hold. Whisper itself is only named."""

    contract: Contract
    payload: LatentPayload
    feature_decoder: StageSpec
    """In 8 bits."""
    decoding: WhisperOptions


@dataclass(eq=False)
class WhisperServer(BaseServer):
    kind: ClassVar[str] = "whisper"
    is_slow: ClassVar[bool] = True
    option_names: ClassVar[tuple[str, ...]] = tuple(WhisperOptions.model_fields)

    model: WhisperModel
    device: str = "auto"

    def __post_init__(self) -> None:
        self.contract = self.model.contract

    @property
    def payload(self) -> LatentPayload:
        return self.model.payload

    @property
    def fields(self) -> int:
        return self.payload.fields

    @property
    def result_interval_ms(self) -> int:
        return ENDPOINT_INTERVAL * LATENT_MS

    @cached_property
    def feature_decoder(self) -> FeatureDecoder:
        return FeatureDecoder.from_spec(restored(self.model.feature_decoder))

    @cached_property
    def transcriber(self) -> Transcriber:
        options = self.model.decoding
        transcriber = _transcriber(options.whisper, self.device)
        if options.language:
            transcriber.check_language(options.language)
        return transcriber

    def new_decoder(self) -> WhisperDecoder:
        return self._decoder(self.model.decoding.endpoint_ms)

    def decode_all(self, streams: Sequence[Stream]) -> list[Transcript]:
        return [self._decode_whole(stream) for stream in streams]

    def decode_symbols(self, symbols: np.ndarray) -> Transcript:
        decoder = self._decoder(endpoint_ms=None)
        decoder.push_symbols(symbols)
        return decoder.finish()

    def warm_up(self) -> None:
        self.transcriber.transcribe(np.full((1, BANDS), SILENCE, np.float32), SILENCE, "en", "")

    def with_options(self, options: Mapping[str, object]) -> WhisperServer:
        with checked():
            decoding = WhisperOptions.model_validate(self.model.decoding.model_dump() | dict(options))
        return replace(self, model=replace(self.model, decoding=decoding))

    def normalise(self, text: str) -> list[str]:
        """By Whisper's normaliser: for English, unless another language is given."""
        return self.transcriber.normalise(text, self.model.decoding.language or "en").split()

    def describe(self) -> ServerDescription:
        weights = sum(parameter.numel() for parameter in self.feature_decoder.parameters())
        return ServerDescription(
            engine="ctranslate2",
            decoding=self.model.decoding.model_dump(),
            facts={"feature_decoder_weights": weights},
            concealment="feature decoder",
        )

    def to_tree(self) -> storage.Tree:
        return storage.to_tree(self.model)

    @classmethod
    def from_tree(cls, tree: storage.Tree, engine: str, device: str) -> WhisperServer:
        return cls(storage.from_tree(WhisperModel, tree), device)

    def _decode_whole(self, stream: Stream) -> Transcript:
        """Without endpoints: the longer its pieces, the better and the faster Whisper is."""
        self.contract.require(stream.contract, "the stream")
        decoder = self._decoder(endpoint_ms=None)
        for start in range(0, len(stream.packets), _PACKETS_AT_ONCE):
            decoder.push_symbols(unpack(self.payload, self.fields, stream.packets[start : start + _PACKETS_AT_ONCE]))
        return decoder.finish()

    def _decoder(self, endpoint_ms: int | None) -> WhisperDecoder:
        transcriber = self.transcriber
        language = self.model.decoding.language

        def transcribe(spectra: np.ndarray) -> list[Word]:
            nonlocal language
            heard = transcriber.transcribe(spectra, SILENCE, language, self.model.decoding.prompt)
            if heard.words and len(spectra) * FRAME_MS >= _TELLS_THE_LANGUAGE_MS:
                language = heard.language  # the rest of the stream keeps it
            return heard.words

        return WhisperDecoder(self.payload, self.feature_decoder, transcribe, endpoint_ms)


@lru_cache(maxsize=2)
def _transcriber(name: str, device: str) -> Transcriber:
    from dsr.recognizer.whisper.transcriber import Transcriber, default_device

    return Transcriber(name, default_device() if device == "auto" else device)
