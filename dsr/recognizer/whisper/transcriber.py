"""Whisper on CTranslate2: up to 30 s of log-mel spectra in, words with their times out."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import ctranslate2
import numpy as np
from tokenizers import Tokenizer

from dsr.errors import DsrError
from dsr.recognizer.whisper.download import converted_folder
from dsr.recognizer.whisper.segments import best_cut, delayed
from dsr.recognizer.whisper.spectrum import BANDS, FRAME_MS, MOST_FRAMES
from dsr.recognizer.whisper.tokens import split_words, without_loops
from dsr.scoring.transcript import Word

_CONTEXT_TOKENS = 448
_PROMPT_TOKENS = _CONTEXT_TOKENS // 2 - 1
_MOST_TOKENS = _CONTEXT_TOKENS // 2 - 8  # a result this long has been cut off
_TOKENS_A_SECOND = 25  # more than any script needs for fast speech
_SPARE_TOKENS = 16
_NO_SPEECH_PROBABILITY = 0.6  # with the next, Whisper's own rule for silence
_DOUBTFUL_LOG_PROBABILITY = -1.0
_SECONDS_A_POSITION = 0.02
_FEWEST_ALIGNED_FRAMES = 20  # the attention is median-filtered, and much less gives no path


@dataclass(frozen=True)
class Heard:
    words: list[Word]
    """Times are from the start of the spectra."""
    language: str


class Transcriber:
    """One loaded Whisper. Several threads may use it."""

    def __init__(self, name: str, device: str) -> None:
        self.name = name
        folder = converted_folder(name)
        kind, _, index = device.partition(":")
        threads = os.environ.get("OMP_NUM_THREADS", "")
        try:
            self._model = ctranslate2.models.Whisper(
                str(folder),
                kind,
                device_index=int(index or 0),
                compute_type="auto" if kind == "cuda" else "int8",
                intra_threads=int(threads) if threads.isdecimal() else os.cpu_count() or 1,
            )
            self._tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
        except Exception as error:  # tokenizers raises nothing narrower
            raise DsrError(f"whisper={name}: cannot be loaded on {device} ({error}); check the model") from None
        if self._model.n_mels != BANDS:
            raise DsrError(f"whisper={name}: it reads {self._model.n_mels} bands; choose a model that reads {BANDS}")
        self._spellings = folder / "normalizer.json"

    def check_language(self, language: str) -> None:
        known = self._model.is_multilingual and self._tokenizer.token_to_id(f"<|{language}|>") is not None
        if language != "en" and not (known and len(language) <= 3):
            raise DsrError(f"language={language}: Whisper {self.name} does not know it; give a code such as en or de")

    def transcribe(self, spectra: np.ndarray, floor: float, language: str | None, prompt: str) -> Heard:
        """Greedy search on `spectra` (frame, band), padded with their `floor`. A `language` of None is detected."""
        window = np.full((1, BANDS, MOST_FRAMES), floor, np.float32)
        window[0, :, : len(spectra)] = spectra.clip(min=floor).T
        encoded = self._model.encode(ctranslate2.StorageView.from_array(window))
        start = [self._token("startoftranscript")]
        if self._model.is_multilingual:
            language = language or self._model.detect_language(encoded)[0][0][0].strip("<|>")
            start += [self._token(language), self._token("transcribe")]
        tokens = self._search(encoded, start, prompt, len(spectra) * FRAME_MS / 1000)
        if len(tokens) >= _MOST_TOKENS:
            words = self._in_halves(spectra, floor, language, prompt)
        else:
            words = self._timed(encoded, start, tokens, len(spectra)) if tokens else []
        return Heard(words, language or "en")

    def normalise(self, text: str, language: str) -> str:
        """By Whisper's own rules for scoring."""
        english, other = self._normalisers
        return english(text) if language == "en" else other(text)

    def _in_halves(self, spectra: np.ndarray, floor: float, language: str | None, prompt: str) -> list[Word]:
        """For speech with more tokens than one pass can give, as 30 s have in some scripts."""
        middle = spectra[: 2 * len(spectra) // 3].mean(axis=1)
        cut = best_cut(np.zeros_like(middle), middle)
        first = self.transcribe(spectra[:cut], floor, language, prompt).words
        second = self.transcribe(spectra[cut:], floor, language, prompt).words
        return first + [delayed(word, cut * FRAME_MS / 1000) for word in second]

    def _search(self, encoded: ctranslate2.StorageView, start: list[int], prompt: str, seconds: float) -> list[int]:
        prefix = [*start, self._token("notimestamps")]
        if prompt:
            hints = self._tokenizer.encode(" " + prompt.strip().replace("<|", "< |"), add_special_tokens=False).ids
            prefix = [self._token("startofprev"), *hints[-_PROMPT_TOKENS:], *prefix]
        most = _SPARE_TOKENS + round(_TOKENS_A_SECOND * seconds)
        # CTranslate2 generates half of `max_length` at most, and no more than the prefix leaves of it.
        max_length = min(_CONTEXT_TOKENS, max(2 * most, len(prefix) + most))
        result = self._model.generate(
            encoded, [prefix], beam_size=1, max_length=max_length, return_scores=True, return_no_speech_prob=True
        )[0]
        if result.no_speech_prob > _NO_SPEECH_PROBABILITY and result.scores[0] < _DOUBTFUL_LOG_PROBABILITY:
            return []
        return without_loops([token for token in result.sequences_ids[0] if token < self._token("endoftext")])

    def _timed(self, encoded: ctranslate2.StorageView, start: list[int], tokens: list[int], frames: int) -> list[Word]:
        """By dynamic time warping over the cross-attention: a token begins where the path first reaches it."""
        alignment = self._model.align(encoded, start, [tokens], max(frames, _FEWEST_ALIGNED_FRAMES))[0]
        reached, positions = np.array(alignment.alignments).T
        firsts = np.searchsorted(reached, np.arange(len(tokens) + 1)).clip(max=len(positions) - 1)
        times = (positions[firsts] * _SECONDS_A_POSITION).tolist()
        spans = split_words(tokens, self._tokenizer.decode)
        return [Word(span.text, times[span.first], times[span.end]) for span in spans]

    def _token(self, name: str) -> int:
        token = self._tokenizer.token_to_id(f"<|{name}|>")
        if token is None:
            raise DsrError(f"whisper={self.name}: its tokenizer.json has no <|{name}|>; give a Whisper model")
        return token

    @cached_property
    def _normalisers(self) -> tuple[Callable[[str], str], Callable[[str], str]]:
        from transformers.models.whisper.english_normalizer import BasicTextNormalizer, EnglishTextNormalizer

        spellings = json.loads(self._spellings.read_bytes()) if self._spellings.is_file() else {}
        return EnglishTextNormalizer(spellings), BasicTextNormalizer()


def default_device() -> str:
    return "cuda" if ctranslate2.get_cuda_device_count() else "cpu"
