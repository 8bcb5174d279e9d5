"""The Whisper server: packets of latents in, text out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dsr import storage
from dsr.options import checked
from dsr.recognizer.base import ServerDescription, StreamSource
from dsr.recognizer.defaults import BaseServer, read_stream, unpack
from dsr.recognizer.whisper.online_decoder import ENDPOINT_INTERVAL, LATENT_MS, WhisperDecoder
from dsr.recognizer.whisper.options import WhisperOptions
from dsr.recognizer.whisper.reconstruction import NumpyFeatureDecoder
from dsr.recognizer.whisper.spectrum import BANDS, MAX_FRAMES, SILENCE, WINDOW, log_mel_spectra
from dsr.recognizer.whisper.synthesis import synthesise
from dsr.scoring.transcript import Word
from dsr.storage import StageSpec
from dsr.wire.latent_payload import LatentPayload
from dsr.wire.stream import Contract

if TYPE_CHECKING:  # Whisper's libraries are imported when there is speech to transcribe
    from dsr.recognizer.whisper.transcriber import Transcriber

_RANGE = 2.0  # 80 dB under the highest value lies Whisper's floor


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
    def feature_decoder(self) -> NumpyFeatureDecoder:
        return NumpyFeatureDecoder(self.model.feature_decoder)

    @cached_property
    def transcriber(self) -> Transcriber:
        options = self.model.decoding
        transcriber = _transcriber(options.whisper, self.device)
        if options.language:
            transcriber.check_language(options.language)
        return transcriber

    def new_decoder(self) -> WhisperDecoder:
        return self._decoder(self.model.decoding.endpoint_ms)

    def new_whole_decoder(self, frames: int) -> WhisperDecoder:
        """It has no endpoints: the longer its pieces, the better and the faster Whisper is."""
        return self._decoder(endpoint_ms=None)

    def synthesise(self, stream: StreamSource | np.ndarray) -> np.ndarray:
        if isinstance(stream, np.ndarray):
            return synthesise(self.feature_decoder, stream)
        stream, name = read_stream(stream)
        server = self.for_contract(stream.contract, name)
        return server.synthesise(unpack(server.payload, server.fields, stream.packets))

    def warm_up(self) -> None:
        self.transcriber.transcribe(np.full((1, BANDS), SILENCE, np.float32), self.model.decoding)

    def with_options(self, options: Mapping[str, object]) -> WhisperServer:
        with checked():
            decoding = WhisperOptions.model_validate(self.model.decoding.model_dump() | dict(options))
        return replace(self, model=replace(self.model, decoding=decoding))

    def normalise(self, text: str) -> list[str]:
        """By Whisper's normaliser: for English, unless another language is given."""
        return self.transcriber.normalise(text, self.model.decoding.language or "en").split()

    def describe(self) -> ServerDescription:
        return ServerDescription(
            engine="whisper",
            decoding=self.model.decoding.model_dump(),
            facts={"feature_decoder_weights": self.feature_decoder.weight_count},
            concealment="feature decoder",
        )

    def to_tree(self) -> storage.Tree:
        return storage.to_tree(self.model)

    @classmethod
    def from_tree(cls, tree: storage.Tree, engine: str, device: str) -> WhisperServer:
        return cls(storage.from_tree(WhisperModel, tree), device)

    def _decoder(self, endpoint_ms: int | None) -> WhisperDecoder:
        transcriber = self.transcriber
        language = None

        def transcribe(spectra: np.ndarray, is_pause: np.ndarray) -> list[Word]:
            nonlocal language
            words, language = transcriber.transcribe(spectra, self.model.decoding, is_pause, language)
            return words

        return WhisperDecoder(self.payload, self.feature_decoder, transcribe, endpoint_ms)


def transcribe_uncoded(server: WhisperServer, samples: np.ndarray) -> str:
    """Transcribe samples at 16 kHz, with Whisper's own features and window. Over 30 s are cut into equal parts."""
    spectra = log_mel_spectra(np.pad(samples, WINDOW // 2, "reflect"), server.transcriber.bands)
    words = []
    for part in np.array_split(spectra, 1 + (len(spectra) - 1) // MAX_FRAMES):
        words += server.transcriber.transcribe(part, server.model.decoding, floor=float(part.max()) - _RANGE).words
    return " ".join(word.text for word in words)


@lru_cache(maxsize=2)
def _transcriber(name: str, device: str) -> Transcriber:
    """Servers share their Whisper."""
    from dsr.recognizer.whisper.transcriber import Transcriber

    return Transcriber(name, device)
