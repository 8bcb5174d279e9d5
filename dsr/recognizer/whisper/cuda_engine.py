"""Whisper on CTranslate2, for CUDA. It encodes the whole window, which a GPU does in one parallel pass."""

from __future__ import annotations

import ctypes
import json
import sysconfig
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import ctranslate2
import numpy as np

from dsr.recognizer.whisper.engine import CONTEXT_TOKENS, FRAMES_A_POSITION, Hypothesis
from dsr.recognizer.whisper.spectrum import MAX_FRAMES, SILENCE
from dsr.recognizer.whisper.tokens import Vocabulary
from dsr.recognizer.whisper.weights import FILE

_FEWEST_ALIGNED_FRAMES = 20  # the attention is median-filtered, and much less gives no path
_SMALLEST_PROBABILITY = 1e-10


def has_cuda() -> bool:
    """Whether the driver counts a GPU. That does not yet mean that it can be used."""
    return ctranslate2.get_cuda_device_count() > 0


class CudaEngine:
    """Raises `RuntimeError` or `ValueError` if `device` cannot run the model."""

    def __init__(self, folder: Path, vocabulary: Vocabulary, device: str, threads: int) -> None:
        self.vocabulary = vocabulary
        kind, _, index = device.partition(":")
        # CTranslate2 opens cuBLAS 12 by its name, but pip puts it outside the loader's path.
        for name in ("libcublasLt.so.12", "libcublas.so.12"):
            path = Path(sysconfig.get_path("platlib"), "nvidia", "cublas", "lib", name)
            if path.is_file():
                ctypes.CDLL(str(path))
        # The folder's own config.json may lack the languages, or name heads that would crash the library.
        config = {
            "suppress_ids": vocabulary.suppressed,
            "suppress_ids_begin": vocabulary.suppressed_first,
            "lang_ids": list(vocabulary.languages.values()),
            "alignment_heads": vocabulary.alignment_heads,
        }
        with ExitStack() as stack:
            paths = [folder / FILE, *folder.glob("vocabulary.*")]
            files = {path.name: stack.enter_context(path.open("rb")) for path in paths}
            self.model = ctranslate2.models.Whisper(
                folder.name,
                kind,
                device_index=int(index or 0),
                compute_type="auto",
                intra_threads=threads,
                files=files | {"config.json": json.dumps(config).encode()},
            )
        self.encode(np.zeros((0, self.model.n_mels), np.float32), SILENCE)  # cuBLAS is opened at the first product

    def encode(self, spectra: np.ndarray, floor: float) -> _Encoded:
        return _Encoded(self, spectra, floor)


class _Encoded:
    def __init__(self, engine: CudaEngine, spectra: np.ndarray, floor: float) -> None:
        self._engine = engine
        self._spectra = spectra
        self._floor = floor
        window = np.full((1, spectra.shape[1], MAX_FRAMES), floor, np.float32)
        window[0, :, : len(spectra)] = spectra.clip(min=floor).T
        self._encoded = engine.model.encode(ctranslate2.StorageView.from_array(window))

    def language_probabilities(self, frames: slice) -> np.ndarray:
        part = self._spectra[frames]
        encoded = self if len(part) == len(self._spectra) else self._engine.encode(part, self._floor)
        probabilities = dict(self._engine.model.detect_language(encoded._encoded)[0])
        return np.array([probabilities[f"<|{code}|>"] for code in self._engine.vocabulary.languages])

    def search(self, prompt: Sequence[int], start: Sequence[int], max_new_tokens: int, beam: int) -> Hypothesis:
        model, vocabulary = self._engine.model, self._engine.vocabulary
        prefix = [*prompt, *start, vocabulary.no_timestamps]
        # CTranslate2 generates half of `max_length` at most, and no more than the prefix leaves of it.
        max_length = min(CONTEXT_TOKENS, max(2 * max_new_tokens, len(prefix) + max_new_tokens))
        (result,) = model.generate(
            self._encoded, [prefix], beam_size=beam, max_length=max_length, return_no_speech_prob=True
        )
        is_complete = len(result.sequences_ids[0]) < max_new_tokens
        tokens = [token for token in result.sequences_ids[0] if token < vocabulary.end]
        if not tokens:
            return Hypothesis([], np.zeros(0), np.zeros(1, int), is_complete, result.no_speech_prob)
        frames = max(len(self._spectra), _FEWEST_ALIGNED_FRAMES)
        (alignment,) = model.align(self._encoded, list(start), [tokens], frames)
        reached, positions = np.array(alignment.alignments).T
        firsts = np.searchsorted(reached, np.arange(len(tokens) + 1)).clip(max=len(positions) - 1)
        log_probabilities = np.log(np.maximum(alignment.text_token_probs, _SMALLEST_PROBABILITY))
        starts = FRAMES_A_POSITION * positions[firsts]
        return Hypothesis(tokens, log_probabilities, starts, is_complete, result.no_speech_prob)
