"""One stream on the Whisper server. It is cut at pauses, and each piece is transcribed when it is complete."""

from collections.abc import Callable

import numpy as np

from dsr.errors import DsrError
from dsr.recognizer.defaults import BaseDecoder
from dsr.recognizer.whisper.reconstruction import Rebuild, reconstruct
from dsr.recognizer.whisper.segments import best_cut, is_sure, pauses, shift_word, speech_spans
from dsr.recognizer.whisper.spectrum import BANDS, FRAME_MS, MAX_FRAMES, UPSAMPLING
from dsr.scoring.transcript import Transcript, Unmatched, Word
from dsr.wire.latent_payload import LatentPayload

Transcribe = Callable[[np.ndarray, np.ndarray], list[Word]]
"""From one piece's spectra (frame, band) and pauses (frame,) to its words."""

LATENT_MS = UPSAMPLING * FRAME_MS
ENDPOINT_INTERVAL = 12
"""The frames between tests for an endpoint, counted from the stream's start so that packets' lengths do not matter."""

_WINDOW = MAX_FRAMES // UPSAMPLING
_LONG_PAUSE = 50  # frames; Whisper tends to stop at a longer one, and to drop what follows
_CONTEXT = 25  # frames that the voice activity needs before those that it judges
_ONSET = 4  # frames held over at an endpoint, as speech may be starting in them


class WhisperDecoder(BaseDecoder):
    """With `endpoint_ms`, a pause of that length makes the words before it final. Without, only 30 s of frames do."""

    def __init__(
        self, payload: LatentPayload, decoder: Rebuild, transcribe: Transcribe, endpoint_ms: int | None
    ) -> None:
        super().__init__(payload, payload.fields)
        self._decoder = decoder
        self._transcribe = transcribe
        self._endpoint = None if endpoint_ms is None else max(_ONSET + 1, endpoint_ms // LATENT_MS)
        self._waiting = np.zeros((0, payload.fields), np.int64)
        self._first = 0  # the stream's index of the first waiting frame
        self._finals: list[Transcript] = []
        self._finished = False

    def push_symbols(self, symbols: np.ndarray) -> None:
        self._require_open()
        while len(symbols):
            to_next_test = ENDPOINT_INTERVAL - (self._first + len(self._waiting)) % ENDPOINT_INTERVAL
            count = min(to_next_test, _WINDOW - len(self._waiting))
            self._waiting = np.concatenate([self._waiting, symbols[:count]])
            if len(self._waiting) == _WINDOW:
                self._finalise(None)
            elif len(symbols) >= count and self._at_endpoint():
                self._finalise(len(self._waiting) - _ONSET)
            symbols = symbols[count:]

    def take_finals(self) -> list[Transcript]:
        finals = self._finals
        self._finals = []
        return finals

    def partial(self) -> Transcript:
        """Whisper is too slow to guess at an unfinished piece, so these are final words that were not taken."""
        return Transcript.from_segments(self._finals)

    def finish(self) -> Transcript:
        self._require_open()
        self._finished = True
        self._finalise(len(self._waiting))
        return self.partial()

    def _require_open(self) -> None:
        if self._finished:
            raise DsrError("this stream is finished; open another with server.stream()")

    def _at_endpoint(self) -> bool:
        if self._endpoint is None or len(self._waiting) < self._endpoint:
            return False
        activity = reconstruct(self._decoder, self._waiting[-self._endpoint - _CONTEXT :]).activity
        return bool((activity[-self._endpoint :] < 0.5).all())

    def _finalise(self, frames: int | None) -> None:
        """Transcribe that many of the waiting frames; for None, those up to a late pause."""
        spectra, activity = reconstruct(self._decoder, self._waiting)
        if frames is None:
            frames = best_cut(activity, spectra.mean(axis=(1, 2)))
        for span in speech_spans(activity[:frames], _LONG_PAUSE):
            start, end = ((self._first + frame) * LATENT_MS / 1000 for frame in (span.start, span.stop))
            words = []
            if is_sure(activity[span]):  # in the faint spectra of a doubtful sound, Whisper invents "you"
                words = self._transcribe(spectra[span].reshape(-1, BANDS), pauses(activity[span], spectra[span]))
            if words:
                confidence = round(sum(word.confidence or 0.0 for word in words) / len(words), 3)
                self._finals.append(Transcript([shift_word(word, start) for word in words], confidence=confidence))
            else:
                unheard = Unmatched(start, end, nearest="", weakest_word=None, confidence=0.0)
                self._finals.append(Transcript(confidence=0.0, rejected=True, unmatched=[unheard]))
        self._waiting = self._waiting[frames:]
        self._first += frames
