"""Up to 30 s of log-mel spectra in, words with their times and confidences out."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.whisper.confidence import word_confidences
from dsr.recognizer.whisper.convert import SPELLINGS
from dsr.recognizer.whisper.cpu_engine import CpuEngine
from dsr.recognizer.whisper.download import converted_folder
from dsr.recognizer.whisper.engine import CONTEXT_TOKENS, Encoded, Engine, Hypothesis
from dsr.recognizer.whisper.options import WhisperOptions
from dsr.recognizer.whisper.segments import best_cut, runs, shift_word
from dsr.recognizer.whisper.spectrum import FRAME_MS, SILENCE, WHISPER_BANDS, with_bands
from dsr.recognizer.whisper.timing import without_pauses
from dsr.recognizer.whisper.tokens import Repetition, Vocabulary, repetitions, split_words
from dsr.recognizer.whisper.weights import FILE, Weights
from dsr.scoring.transcript import Word
from dsr.threads import usable_cores

_SECOND = 1000 // FRAME_MS  # in frames
_PROMPT_TOKENS = CONTEXT_TOKENS // 2 - 1
_MAX_NEW_TOKENS = CONTEXT_TOKENS // 2 - 8
_TOKENS_A_SECOND = 25  # more than any script needs for fast speech
_SPARE_TOKENS = 16
_CHARACTERS_A_SECOND = 25  # nobody repeats a phrase faster
_KEPT_REPEATS = 2
_SHORTEST_HALVED = 4 * _SECOND
_NO_SPEECH_PROBABILITY = 0.6  # with the next, Whisper's own rule for silence
_DOUBTFUL_LOG_PROBABILITY = -1.0
_LONGEST_LONE_WORD = 2 * _SECOND  # with its margins
_NO_WORD_PROBABILITY = 0.85
_TURN_PAUSE = 4 * _SECOND // 10  # the language may change at a pause this long,
_SHORTEST_TURN = 3 * _SECOND // 2  # with this much on each side
_TELLS_THE_LANGUAGE = 3 * _SECOND
_ODDS_OF_SAME_LANGUAGE = 3.0
_ODDS_IN_SHORT_SPEECH = 30.0  # a word or two sound like many languages


class Transcription(NamedTuple):
    words: list[Word]
    """Times are from the start of the spectra."""
    language: str | None
    """The last one that was heard for long enough to be sure of."""


@dataclass(frozen=True)
class _Piece:
    spectra: np.ndarray  # (frame, band)
    is_pause: np.ndarray  # (frame,)
    floor: float

    def __len__(self) -> int:
        return len(self.spectra)

    def __getitem__(self, frames: slice) -> _Piece:
        return replace(self, spectra=self.spectra[frames], is_pause=self.is_pause[frames])


class Transcriber:
    """One loaded Whisper. Several threads may use it."""

    def __init__(self, name: str, device: str = "auto") -> None:
        self.name = name
        self._folder = converted_folder(name)
        try:
            self._weights = Weights(self._folder / FILE)
            self._vocabulary = Vocabulary(self._folder, self._weights)
        except Exception as error:  # tokenizers raises nothing narrower
            raise DsrError(f"whisper={name}: {self._folder} cannot be loaded ({error}); check the model") from None
        self.bands = self._weights.bands
        if self.bands not in WHISPER_BANDS:
            raise DsrError(f"whisper={name}: it reads {self.bands} bands; give a Whisper of 80 or 128")
        self.engine = self._load_engine(device)

    def check_language(self, language: str) -> None:
        if language != "en" and language not in self._vocabulary.languages:
            raise DsrError(f"language={language}: Whisper {self.name} does not know it; give a code such as en or de")

    def transcribe(
        self,
        spectra: np.ndarray,
        options: WhisperOptions,
        is_pause: np.ndarray | None = None,
        last_language: str | None = None,
        floor: float = SILENCE,
    ) -> Transcription:
        """Find the words of one piece of speech.

        Args:
            spectra: (frame, band), of 30 s at most.
            options: The language, the prompt and the beam.
            is_pause: (frame,) where no word is. By default nothing is known of that.
            last_language: That of the speech before, which detection then favours.
            floor: The value of silence in the spectra.
        """
        pauses = np.zeros(len(spectra), bool) if is_pause is None else is_pause
        return self._transcribe(_Piece(with_bands(spectra, self.bands), pauses, floor), options, last_language)

    def normalise(self, text: str, language: str) -> str:
        """Apply Whisper's own rules for scoring."""
        from transformers.models.whisper.english_normalizer import BasicTextNormalizer

        return self._english_normaliser(text) if language == "en" else BasicTextNormalizer()(text)

    def _load_engine(self, device: str) -> Engine:
        asked = os.environ.get("OMP_NUM_THREADS", "")
        threads = int(asked) if asked.isdecimal() and int(asked) else usable_cores()
        if device not in ("auto", "cpu") and not device.startswith("cuda"):
            raise DsrError(f"device={device}: Whisper cannot run on it; give auto, cpu or cuda")
        if device.startswith("cuda") or (device == "auto" and find_spec("ctranslate2")):
            try:
                from dsr.recognizer.whisper import cuda_engine

                if device != "auto" or cuda_engine.has_cuda():
                    on = "cuda" if device == "auto" else device
                    return cuda_engine.CudaEngine(self._folder, self._vocabulary, on, threads)
            except (ImportError, OSError, RuntimeError, ValueError) as error:
                cause = f"Whisper cannot run on CUDA ({error}); it needs `pip install ctranslate2 nvidia-cublas-cu12`"
                if device != "auto":
                    raise DsrError(f"device={device}: {cause}") from None
                log.warning("%s. It runs on the CPU.", cause)
        return CpuEngine(self._weights, self._vocabulary, threads)

    def _transcribe(self, piece: _Piece, options: WhisperOptions, last_language: str | None) -> Transcription:
        encoded = self.engine.encode(piece.spectra, piece.floor)
        language = options.language or "en"
        if self._vocabulary.languages and not options.language:
            language = self._detect(encoded, slice(0, len(piece)), last_language)
            if cut := self._change_of_language(encoded, piece, language):
                return self._in_two(piece, cut, options, last_language)
        hypothesis = self._search(encoded, len(piece), language, options)
        repeated = repetitions(hypothesis.tokens)
        loops = [run for run in repeated if not self._was_said(run, hypothesis)]
        is_doubtful = loops or not hypothesis.is_complete or any(_is_uneven(run, hypothesis) for run in repeated)
        if is_doubtful and len(piece) >= _SHORTEST_HALVED:
            middle = piece.spectra[: 2 * len(piece) // 3].mean(axis=1)
            in_language = options.model_copy(update={"language": language})
            return self._in_two(piece, best_cut(np.zeros_like(middle), middle), in_language, last_language)
        words = self._words(hypothesis, loops, piece.is_pause)
        return Transcription(words, language if words and len(piece) >= _TELLS_THE_LANGUAGE else last_language)

    def _in_two(self, piece: _Piece, cut: int, options: WhisperOptions, last_language: str | None) -> Transcription:
        first = self._transcribe(piece[:cut], options, last_language)
        second = self._transcribe(piece[cut:], options, first.language)
        return Transcription(first.words + [shift_word(word, cut / _SECOND) for word in second.words], second.language)

    def _detect(self, encoded: Encoded, frames: slice, favoured: str | None) -> str:
        codes = list(self._vocabulary.languages)
        probabilities = encoded.language_probabilities(frames)
        if favoured:
            is_short = frames.stop - frames.start < _TELLS_THE_LANGUAGE
            probabilities[codes.index(favoured)] *= _ODDS_IN_SHORT_SPEECH if is_short else _ODDS_OF_SAME_LANGUAGE
        return codes[int(probabilities.argmax())]

    def _change_of_language(self, encoded: Encoded, piece: _Piece, language: str) -> int | None:
        """Find a pause beside speech that is not in `language`, and that Whisper would translate or drop."""
        edges = [0]
        for pause in runs(piece.is_pause, _TURN_PAUSE):
            if min(pause.start - edges[-1], len(piece) - pause.stop) >= _SHORTEST_TURN:
                edges.append((pause.start + pause.stop) // 2)
        if len(edges) == 1:
            return None
        for start, stop in pairwise([*edges, len(piece)]):
            # The speech around it pulls a part towards `language` already, and a needless cut costs only time.
            if self._detect(encoded, slice(start, stop), None) != language:
                return start or stop
        return None

    def _search(self, encoded: Encoded, frames: int, language: str, options: WhisperOptions) -> Hypothesis:
        vocabulary = self._vocabulary
        start = [vocabulary.start]
        if vocabulary.languages:
            start += [vocabulary.languages[language], vocabulary.transcribe]
        limit = min(_MAX_NEW_TOKENS, _SPARE_TOKENS + _TOKENS_A_SECOND * frames // _SECOND)
        return encoded.search(vocabulary.prompt(options.prompt, _PROMPT_TOKENS), start, limit, options.beam)

    def _was_said(self, run: Repetition, hypothesis: Hypothesis) -> bool:
        """Whether the search left the repeats by itself, and the audio has the time for them."""
        seconds = (hypothesis.starts[run.end] - hypothesis.starts[run.first]) / _SECOND
        characters = len(self._vocabulary.decode(hypothesis.tokens[run.first : run.end]))
        has_ended = hypothesis.is_complete or run.end < len(hypothesis.tokens)
        return has_ended and characters <= _CHARACTERS_A_SECOND * seconds

    def _words(self, hypothesis: Hypothesis, loops: list[Repetition], is_pause: np.ndarray) -> list[Word]:
        """Each of the `loops` is cut short, and what is left of it has no confidence."""
        if not hypothesis.tokens or _is_silence(hypothesis, len(is_pause)):
            return []
        is_kept = np.ones(len(hypothesis.tokens), bool)
        is_looped = ~is_kept
        for loop in loops:
            is_kept[loop.first + _KEPT_REPEATS * loop.period : loop.end] = False
            is_looped[loop.first : loop.end] = True
        kept = np.flatnonzero(is_kept)
        decode = self._vocabulary.decode
        spans = split_words([hypothesis.tokens[index] for index in kept], decode)
        if not spans:
            return []
        # Punctuation is neither spoken nor scored, so it has no part in a word's confidence.
        is_spoken = np.array(
            [any(c.isalnum() or c == "\ufffd" for c in decode([token])) for token in hypothesis.tokens]
        )
        indices = [kept[span.first : span.end] for span in spans]
        indices = [of_word[is_spoken[of_word]] if is_spoken[of_word].any() else of_word for of_word in indices]
        confidences = word_confidences([hypothesis.log_probabilities[of_word].sum() for of_word in indices])
        words = []
        for span, of_word, confidence in zip(spans, indices, confidences.tolist(), strict=True):
            first, last = hypothesis.starts[[kept[span.first], kept[span.end - 1] + 1]].tolist()
            first, last = without_pauses(first, last, is_pause)
            confidence = 0.0 if is_looped[of_word].any() else round(confidence, 3)
            words.append(Word(span.text, first / _SECOND, last / _SECOND, confidence))
        return words

    @cached_property
    def _english_normaliser(self) -> Callable[[str], str]:
        from transformers.models.whisper.english_normalizer import EnglishTextNormalizer

        path = self._folder / SPELLINGS
        if path.is_file():
            return EnglishTextNormalizer(json.loads(path.read_bytes()))
        log.warning(
            "%s has no %s, so British and American spellings are scored as different words; "
            "copy that of openai/whisper-small into it",
            self._folder,
            SPELLINGS,
        )
        return EnglishTextNormalizer({})


def _is_silence(hypothesis: Hypothesis, frames: int) -> bool:
    """Apply Whisper's rule for silence, or for a lone word the probability of no speech alone.

    With no context a real word has a low log probability, often lower than the "you" that Whisper hears in silence.
    """
    if frames <= _LONGEST_LONE_WORD:
        return hypothesis.no_speech_probability > _NO_WORD_PROBABILITY
    is_doubtful = hypothesis.log_probabilities.mean() < _DOUBTFUL_LOG_PROBABILITY
    return is_doubtful and hypothesis.no_speech_probability > _NO_SPEECH_PROBABILITY


def _is_uneven(run: Repetition, hypothesis: Hypothesis) -> bool:
    """Whether one repeat takes far less time than the others, as one does that Whisper has added."""
    lengths = np.diff(hypothesis.starts[run.first : run.end + 1 : run.period])
    return bool(lengths.min() < np.median(lengths) / 2)
