"""Whisper on ONNX Runtime. It encodes the speech alone, and gets words, times and probabilities from one pass."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsr import storage
from dsr.errors import DsrError
from dsr.recognizer.whisper.engine import FRAMES_A_POSITION, Hypothesis
from dsr.recognizer.whisper.graphs import decoder_session, encoder_session
from dsr.recognizer.whisper.padding import CLUSTERS, KeptSite
from dsr.recognizer.whisper.spectrum import MAX_FRAMES, SILENCE
from dsr.recognizer.whisper.timing import token_starts
from dsr.recognizer.whisper.tokens import Vocabulary
from dsr.recognizer.whisper.weights import Weights
from dsr.storage.cache import cache_folder, made_once

Tensors = dict[str, np.ndarray]

ENCODED_PADDING = 100
"""The frames of padding that are encoded with the speech. Whisper takes the end of the text from them."""

_POSITIONS = MAX_FRAMES // FRAMES_A_POSITION
_PADDING_VERSION = 1


class CpuEngine:
    def __init__(self, weights: Weights, vocabulary: Vocabulary, threads: int) -> None:
        self.vocabulary = vocabulary
        self._weights = weights
        self._encoder = encoder_session(weights, threads)
        self._decoder = decoder_session(weights, vocabulary.alignment_heads, threads)
        self._encoder_layers = weights.layers("encoder")
        self._decoder_layers = weights.layers("decoder")
        self._past_names = [f"{layer}/past_{name}" for layer in self._decoder_layers for name in ("keys", "values")]
        self._nothing = np.zeros((weights.heads, 0, weights.width // weights.heads), np.float32)

    def encode(self, spectra: np.ndarray, floor: float) -> _Encoded:
        """Padding is kept for the feature decoder's floor. With any other, the whole window is encoded."""
        positions = (len(spectra) + ENCODED_PADDING) // FRAMES_A_POSITION
        if floor == SILENCE and positions + CLUSTERS < _POSITIONS:
            sites = self._run_encoder(spectra, floor, positions, self._padding, self._decoder_layers)
        else:
            sites = self._run_encoder(spectra, floor, _POSITIONS, {}, self._decoder_layers)
        return _Encoded(self, sites, len(spectra))

    def step(self, sites: Tensors, tokens: np.ndarray, past: list[np.ndarray], scored: Sequence[int]) -> _Step:
        """Run the decoder on more `tokens` (hypothesis, token), after an earlier step's `past` or an empty one."""
        past = past or [self._nothing[None]] * len(self._past_names)
        done, count = past[0].shape[2], tokens.shape[1]
        embedded = self._weights.floats("decoder/embeddings/weight", tokens)
        embedded += self._weights.floats("decoder/position_encodings/encodings", slice(done, done + count))
        mask = np.triu(np.full((count, done + count), -np.inf, np.float32), done + 1)
        inputs = {"embedded": embedded, "mask": mask, "scored": np.array(scored, np.int64)}
        logits, attention, *past = self._decoder.run(
            None, sites | inputs | dict(zip(self._past_names, past, strict=True))
        )
        return _Step(logits, attention[:, :, -1], past)

    def _run_encoder(
        self, spectra: np.ndarray, floor: float, positions: int, padding: dict[str, KeptSite], wanted: list[str]
    ) -> Tensors:
        """The keys, values and biases of the `wanted` sites."""
        window = np.full((1, spectra.shape[1], FRAMES_A_POSITION * positions + 1), floor, np.float32)
        window[0, :, : len(spectra)] = spectra.clip(min=floor).T
        window[0, :, MAX_FRAMES:] = 0  # the first convolution's own padding
        encodings = self._weights.floats("encoder/position_encodings/encodings", slice(positions))
        inputs = {"spectra": window, "positions": encodings}
        biases = {}
        for site in self._encoder_layers + self._decoder_layers:
            kept = padding.get(site) or KeptSite(self._nothing, self._nothing, np.zeros((len(self._nothing), 0), int))
            inputs |= {f"{site}/kept_keys": kept.keys, f"{site}/kept_values": kept.values}
            biases[site] = kept.bias(positions)
        inputs |= {f"{site}/bias": biases[site] for site in self._encoder_layers}
        names = [f"{site}/{name}" for site in wanted for name in ("keys", "values")]
        outputs = dict(zip(names, self._encoder.run(names, inputs), strict=True))
        return outputs | {f"{site}/bias": biases[site] for site in wanted}

    @cached_property
    def _padding(self) -> dict[str, KeptSite]:
        """It costs a whole window, so it is kept in the user's cache where that can be written."""
        key = storage.fingerprint([self._weights.fingerprint(), SILENCE, CLUSTERS, _PADDING_VERSION])
        path = cache_folder("whisper") / f"{key[:16]}.padding"

        def store(draft: Path) -> None:
            storage.save_file(draft, self._encode_silence(), "padding", _PADDING_VERSION)

        with suppress(DsrError):
            stored = storage.load_file(made_once(path, store), "padding", _PADDING_VERSION)
            return {site: storage.from_tree(KeptSite, tree) for site, tree in stored.items()}
        return self._encode_silence()

    def _encode_silence(self) -> dict[str, KeptSite]:
        sites = self._encoder_layers + self._decoder_layers
        silent = self._run_encoder(np.zeros((0, self._weights.bands), np.float32), SILENCE, _POSITIONS, {}, sites)
        return {site: KeptSite.from_silence(silent[f"{site}/keys"], silent[f"{site}/values"]) for site in sites}


class _Step(NamedTuple):
    logits: np.ndarray  # (hypothesis, scored token, vocabulary)
    attention: np.ndarray  # (hypothesis, alignment head, position) of the last token
    past: list[np.ndarray]


class _Path(NamedTuple):
    """A hypothesis under way. It has one entry for each step, in each field."""

    tokens: tuple[int, ...] = ()
    log_probabilities: tuple[float, ...] = ()
    attention: tuple[np.ndarray, ...] = ()


class _Encoded:
    def __init__(self, engine: CpuEngine, sites: Tensors, frames: int) -> None:
        self._engine = engine
        self._vocabulary = engine.vocabulary
        self._sites = sites
        self._positions = -(-frames // FRAMES_A_POSITION)

    def language_probabilities(self, frames: slice) -> np.ndarray:
        """The rest of the speech is hidden from the decoder, which spares a pass of the encoder."""
        sites = dict(self._sites)
        for name in sites:
            if name.endswith("/bias"):
                bias = sites[name] = sites[name].copy()
                bias[:, :, : frames.start // FRAMES_A_POSITION] = -np.inf
                bias[:, :, frames.stop // FRAMES_A_POSITION : self._positions] = -np.inf
        step = self._engine.step(sites, np.array([[self._vocabulary.start]]), [], [0])
        return np.exp(_log_softmax(step.logits[0, 0, list(self._vocabulary.languages.values())]))

    def search(self, prompt: Sequence[int], start: Sequence[int], max_new_tokens: int, beam: int) -> Hypothesis:
        """Beam search, until `beam` hypotheses have ended. The best has the highest mean log probability."""
        vocabulary = self._vocabulary
        prefix = [*prompt, *start, vocabulary.no_timestamps]
        step = self._engine.step(self._sites, np.array([prefix]), [], [len(prompt), len(prefix) - 1])
        no_speech = float(np.exp(_log_softmax(step.logits[0, 0])[vocabulary.no_speech]))
        paths: list[_Path] = [_Path()]
        ended: list[_Path] = []
        while True:
            paths, parents = self._extend(paths, step, beam, ended)
            if len(ended) >= beam or len(paths[0].tokens) > max_new_tokens:
                break
            past = step.past if beam == 1 else [cache[parents] for cache in step.past]
            step = self._engine.step(self._sites, np.array([path.tokens[-1:] for path in paths]), past, [0])
        best = max(ended or paths, key=lambda path: np.mean(path.log_probabilities))
        starts = FRAMES_A_POSITION * token_starts(np.stack(best.attention, axis=1))
        return Hypothesis(list(best.tokens[:-1]), np.array(best.log_probabilities[:-1]), starts, bool(ended), no_speech)

    def _extend(self, paths: list[_Path], step: _Step, beam: int, ended: list[_Path]) -> tuple[list[_Path], list[int]]:
        """The best paths with one more token, and the index of each one's parent. Those that end go to `ended`."""
        vocabulary = self._vocabulary
        logits = step.logits[:, -1, : vocabulary.end + 1]
        logits[:, vocabulary.suppressed if paths[0].tokens else vocabulary.suppressed_first] = -np.inf
        scores = _log_softmax(logits)
        totals = (scores + np.array([[sum(path.log_probabilities)] for path in paths], np.float32)).ravel()
        candidates = np.argpartition(totals, -2 * beam)[-2 * beam :]  # half of them at most are ends
        extended, parents = [], []
        for candidate in candidates[np.argsort(-totals[candidates])]:
            parent, token = divmod(int(candidate), scores.shape[1])
            tokens, log_probabilities, attention = paths[parent]
            path = _Path(
                (*tokens, token),
                (*log_probabilities, float(scores[parent, token])),
                (*attention, step.attention[parent, :, : self._positions]),
            )
            if token == vocabulary.end:
                ended.append(path)
                continue
            extended.append(path)
            parents.append(parent)
            if len(extended) == beam:
                break
        return extended, parents


def _log_softmax(logits: np.ndarray) -> np.ndarray:
    shifted = logits - logits.max(axis=-1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=-1, keepdims=True))
