"""The trials on which `train_verifier.py` trains: right commands, near misses, other speech and noise.

All speech is of the development parts, which `english`'s client has not heard, or synthetic. It needs Flite.
"""

import io
import subprocess
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
import soundfile
from benchmarks import command_tasks as tasks
from benchmarks.command_tasks import RATE, Recording
from scipy.signal import fftconvolve, resample_poly

from dsr.data.audio import read_audio
from dsr.data.audio_names import audio_files
from dsr.data.augment.noise import babble
from dsr.data.augment.responses import random_room
from dsr.data.corpora import espeak
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpus import data_folder
from dsr.data.resample import resample
from dsr.graph.lexicon.default import cmu_dictionary
from dsr.recognizer.base import Client
from dsr.recognizer.hmm.calibrate import Spoken, list_trials, phrases, verdict_of
from dsr.recognizer.hmm.server import HmmServer
from dsr.recognizer.hmm.verifier import Verdict
from dsr.wire.base import LOST

Choice = TypeVar("Choice")

COPIES = {"orders": 12, "keywords": 12, "books": 2, "synthetic": 1}
_BOOK_SPEAKERS = {"dev-clean": (84, 174, 251, 422), "dev-other": (116, 700, 1255, 1585)}
_SYNTHETIC_PHRASES = 2400
_NOISE_CLIPS = 500
_LOSSY_SHARE = 0.04
_FLITE_VOICES = ("slt", "rms", "awb", "kal16")
_ESPEAK_VOICES = ("en-us", "en-us+m3", "en-us+f2", "en-us+f4", "en")
_DIGITS = "zero one two three four five six seven eight nine"
_TENS = "ten eleven twelve thirteen fifteen sixteen twenty thirty forty fifty sixty ninety"
_THINGS = "map ramp pipe light fan heater valve gate radio alarm motor window camera screen engine"
_PLACES = "garden bedroom hall garage front back north south"
_TEMPLATES = (
    ("turn switch", "on off up down", "the", _PLACES, _THINGS),
    (_THINGS, "on off"),
    (_THINGS, "up down open closed"),
    ("open close lock unlock start stop raise lower enable disable", "the", _THINGS),
    ("set", "the", _THINGS, "to", _TENS),
    ("call channel code dial", *[_DIGITS] * 4),
    (_DIGITS,) * 3,
    ("help cancel repeat again next previous pause resume louder faster slower back home exit",),
)
"""Each has a choice of words for each place."""


class Clip(NamedTuple):
    speaker: str
    copy: int
    symbols: np.ndarray
    truth: tuple[str, ...]


class Trial(NamedTuple):
    kind: str
    speaker: str
    copy: int
    verdict: Verdict | None
    """None if the search found no sentence."""
    is_right: bool


class Scenes:
    """Varies recordings. Copy 0 is as it was recorded, and every third from 2 on gets no noise."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        root = data_folder()
        files = [*audio_files(root / "noise/known"), root / "noise/field/wind.flac", root / "noise/field/train.flac"]
        self._noises = {path.stem: read_audio(path, RATE) for path in files}
        talkers = [utterance.read(RATE) for utterance in read_utterances(root / "read5k/train")[::30]]
        crowds = (babble(talkers, 40 * RATE, count, rng) for count in (5, 8, 12, 20))
        self._crowds = [fftconvolve(crowd, random_room(RATE, rng)) for crowd in crowds]

    def noise(self, length: int) -> np.ndarray:
        rng = self._rng
        if rng.random() < 0.7:
            return tasks.excerpt(self._noises[rng.choice(sorted(self._noises))], length, rng)
        crowd = tasks.excerpt(self._crowds[rng.integers(len(self._crowds))], length, rng)
        return tasks.in_noise(crowd, tasks.excerpt(self._noises["dishes"], length, rng), rng.uniform(0, 20))

    def varied(self, samples: np.ndarray, copy: int) -> np.ndarray:
        rng = self._rng
        if not copy:
            return samples
        samples = resample_poly(samples, 20, rng.integers(18, 23))
        if rng.random() < 0.25:
            samples = fftconvolve(samples, random_room(RATE, rng))[: len(samples)]
        if copy % 3 == 2:
            return samples.astype(np.float32)
        return tasks.in_noise(samples, self.noise(len(samples)), rng.uniform(7, 20))


def encoded_clips(client: Client, rng: np.random.Generator) -> dict[str, list[Clip]]:
    """Encode all copies of each source's recordings."""
    scenes = Scenes(rng)
    noises = [scenes.noise(3 * RATE) for _ in range(_NOISE_CLIPS)]
    noises = [noise / tasks.loudest(noise) * 10 ** rng.uniform(-2.5, -0.8) for noise in noises]
    noises += [read_audio(path, RATE) for path in audio_files(data_folder() / "esc10")[::2]]
    sources = {
        "orders": tasks.orders("dev"),
        "keywords": tasks.keywords("dev"),
        "books": _books(),
        "synthetic": _synthetic(scenes, rng),
        "noise": (Recording(str(number), noise.astype(np.float32), ()) for number, noise in enumerate(noises)),
    }
    return {
        source: [
            Clip(name.partition("-")[0], copy, client.symbols(scenes.varied(samples, copy)).astype(np.int16), truth)
            for name, samples, truth in recordings
            for copy in range(COPIES.get(source, 1))
        ]
        for source, recordings in sources.items()
    }


def _books() -> Iterator[Recording]:
    root = data_folder()
    folders = [root / "LibriSpeech" / part / str(name) for part, names in _BOOK_SPEAKERS.items() for name in names]
    for folder in (root / "read5k/dev", *folders):
        for utterance in read_utterances(folder, "en"):
            yield Recording(utterance.id, utterance.read(RATE), tuple(word.lower() for word in utterance.words))


def _synthetic(scenes: Scenes, rng: np.random.Generator) -> Iterator[Recording]:
    """A recording's name is the number of its template."""
    numbers = rng.integers(len(_TEMPLATES), size=_SYNTHETIC_PHRASES)
    texts = [" ".join(rng.choice(choices.split()) for choices in _TEMPLATES[number]) for number in numbers]
    prompts = [
        espeak.Prompt(text, str(rng.choice(_ESPEAK_VOICES)), int(rng.integers(120, 180)), int(rng.integers(30, 70)))
        for text in texts[: len(texts) // 2]
    ]
    spoken = [resample(samples, espeak.SAMPLE_RATE, RATE) for samples in espeak.speak_all(prompts)]
    for text in texts[len(prompts) :]:
        command = ["flite", "-voice", rng.choice(_FLITE_VOICES), "-t", text, "-o", "/dev/stdout"]
        wav = subprocess.run(command, capture_output=True, check=True).stdout
        spoken.append(soundfile.read(io.BytesIO(wav), dtype="float32")[0])
    for number, text, samples in zip(numbers, texts, spoken, strict=True):
        padded = np.pad(samples, rng.choice([0, 0, RATE // 4, RATE], 2))
        yield Recording(str(number), scenes.varied(padded, rng.integers(3)), tuple(text.split()))


class Trials:
    """Tries clips under grammars that have them, that nearly have them, and that do not."""

    def __init__(self, server: HmmServer, clips: dict[str, list[Clip]], rng: np.random.Generator) -> None:
        words = {word for clip in clips["books"] for word in clip.truth}
        words |= {word for template in _TEMPLATES for choices in template for word in choices.split()}
        # With all words in the lexicon, no later grammar has to read the dictionary.
        self._server = replace(server, lexicon=cmu_dictionary(words)).with_grammar(tasks.coffee_grammar())
        self._under = lru_cache(maxsize=128)(self._server.with_grammar)
        self._clips = clips
        self._rng = rng
        short = sorted(word for word in words if len(word) < 7 and self._server.lexicon.find(word))
        self._word_lists = [tuple(rng.choice(short, rng.choice([5, 20, 60])).tolist()) for _ in range(12)]

    def __iter__(self) -> Iterator[Trial]:
        for part in (self._orders, self._keywords, self._books, self._synthetic, self._noise):
            yield from part()

    def _orders(self) -> Iterator[Trial]:
        for clip in self._clips["orders"]:
            yield self._trial("order", clip, tasks.coffee_grammar())
            yield self._trial("near miss", clip, tasks.coffee_grammar(tasks.missed_tag(clip.truth)))
            yield self._trial("other near miss", clip, tasks.coffee_grammar(self._draw(clip.truth)))
            if self._rng.random() < 0.3:
                yield self._beside(clip, tasks.coffee_grammar())

    def _keywords(self) -> Iterator[Trial]:
        for clip in self._clips["keywords"]:
            (word,) = clip.truth
            sounds = set(self._server.lexicon.variants(word))
            others = self._draw(self._word_lists)
            yield self._trial("keyword", clip, tasks.KEYWORDS)
            yield self._trial("unlisted keyword", clip, tasks.other_keywords(word))
            if self._rng.random() < 0.3:
                yield self._beside(clip, (word,))
            elif self._rng.random() < 0.5 and not any(sounds & set(self._server.lexicon.variants(w)) for w in others):
                yield self._trial("other word", clip, others)

    def _books(self) -> Iterator[Trial]:
        frames = round(1000 * tasks.KEYWORD_SECONDS / self._server.frame_ms)
        by_speaker = defaultdict(list)
        for clip in self._clips["books"]:
            for start in range(0, min(len(clip.symbols) - frames, 3 * frames), frames):
                piece = clip._replace(symbols=clip.symbols[start : start + frames], truth=())
                trial = self._trial("other speech", piece, self._draw(self._word_lists) if start else tasks.KEYWORDS)
                if not trial.verdict or trial.verdict.sentences[0].words[0].text not in clip.truth[:8]:
                    yield trial
            if self._rng.random() < 0.2:
                piece = clip._replace(symbols=clip.symbols[: 3 * frames], truth=())
                yield self._trial("other speech", piece, tasks.coffee_grammar())
            if all(map(self._server.lexicon.find, clip.truth)):
                by_speaker[clip.speaker] += phrases(self._server, Spoken(clip.symbols.astype(np.int64), clip.truth))
        for speaker, spoken in by_speaker.items():
            for trial in list_trials(self._server, spoken, self._rng):
                yield Trial("phrase", speaker, 0, *trial)

    def _synthetic(self) -> Iterator[Trial]:
        for number, clip in enumerate(self._clips["synthetic"]):
            template = _TEMPLATES[int(clip.speaker)]
            place = self._draw([place for place, choices in enumerate(template) if " " in choices])
            others = self._rng.permutation([word for word in template[place].split() if word != clip.truth[place]])
            misses = [" ".join([*clip.truth[:place], word, *clip.truth[place + 1 :]]) for word in others[:3]]
            clip = clip._replace(speaker=str(number))
            yield self._trial("synthetic", clip, (" ".join(clip.truth),))
            yield self._trial("synthetic", clip, tuple(misses))
            if self._rng.random() < 0.3:
                yield self._beside(clip, (" ".join(clip.truth),))

    def _noise(self) -> Iterator[Trial]:
        for clip in self._clips["noise"]:
            for grammar in (tasks.KEYWORDS, self._draw(self._word_lists)):
                yield self._trial("noise", clip, grammar)

    def _beside(self, clip: Clip, grammar: str | tuple[str, ...]) -> Trial:
        """Put a noise before or after the command, which leaves it right, or a word, which does not."""
        is_speech = self._rng.random() < 0.6
        other = self._draw(self._clips["keywords" if is_speech else "noise"])
        while is_speech and not self._trial("keyword", other, tasks.KEYWORDS).is_right:  # the client may have lost it
            other = self._draw(self._clips["keywords"])
        extra = other.symbols
        pause = np.repeat(clip.symbols[-1:], self._rng.choice([0, 0, 20, 60]), axis=0)
        symbols = np.concatenate([extra, pause, clip.symbols] if self._rng.random() < 0.6 else [clip.symbols, extra])
        trial = self._trial("speech beside" if is_speech else "noise beside", clip._replace(symbols=symbols), grammar)
        return trial._replace(is_right=trial.is_right and not is_speech)

    def _trial(self, kind: str, clip: Clip, grammar: str | Iterable[str]) -> Trial:
        symbols = clip.symbols.astype(np.int64)
        if self._rng.random() < _LOSSY_SHARE and clip.copy > 1:
            start = self._rng.integers(len(symbols))
            symbols[start : start + 8 * self._rng.integers(1, 4)] = LOST
        verdict = verdict_of(self._under(grammar), symbols)
        is_right = False
        if verdict and clip.truth:
            (sentence,) = verdict.sentences
            words = tuple(word.text for word in sentence.words)
            is_right = words == clip.truth or set(clip.truth) <= set(sentence.meaning.tags)
        return Trial(kind, clip.speaker, clip.copy, verdict, is_right)

    def _draw(self, choices: Sequence[Choice]) -> Choice:
        return choices[self._rng.integers(len(choices))]
