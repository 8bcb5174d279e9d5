"""What each threshold of confidence does to a user's own recordings of commands. Needs no torch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from dsr.data.audio import Audio
from dsr.data.audio_names import audio_files
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpora.entries import ReadOptions
from dsr.data.normalise import scoring_words
from dsr.data.text import read_text
from dsr.errors import DsrError
from dsr.recognizer.base import Client
from dsr.recognizer.hmm.server import HmmServer
from dsr.scoring.transcript import Transcript

TAGS_FILE = "tags.json"
THRESHOLDS = tuple(step / 20 for step in range(1, 20))
LIMITS = {"wrong": 0.05, "near_misses": 0.1, "others": 0.01}
"""The most of each that a suggested threshold takes."""
_NEVER = -1.0  # the confidence of a result that no threshold would take


class Example(NamedTuple):
    """A recorded command, with the tags or else the words that it should give."""

    audio: Callable[[], Audio]
    tags: frozenset[str] | None = None
    words: tuple[str, ...] = ()


class Point(NamedTuple):
    """Shares from 0 to 1 at one threshold. The first three are of the commands, and sum to 1."""

    threshold: float
    right: float
    wrong: float
    rejected: float
    near_misses: float | None
    others: float | None


@dataclass(frozen=True)
class Outcomes:
    """The confidences (result,) of each kind of result."""

    right: list[float]
    wrong: list[float]
    near_misses: list[float]
    others: list[float]

    @property
    def commands(self) -> int:
        return len(self.right) + len(self.wrong)

    def at(self, threshold: float) -> Point:
        def share(confidences: list[float], count: int) -> float:
            return sum(confidence >= threshold for confidence in confidences) / count

        right, wrong = share(self.right, self.commands), share(self.wrong, self.commands)
        near_misses, others = (share(kind, len(kind)) if kind else None for kind in (self.near_misses, self.others))
        return Point(threshold, right, wrong, max(0.0, 1 - right - wrong), near_misses, others)

    def suggestion(self) -> Point | None:
        """Return the highest threshold that gets the most commands right within `LIMITS`, if any does."""
        points = map(self.at, THRESHOLDS)
        safe = [point for point in points if all((getattr(point, name) or 0) <= LIMITS[name] for name in LIMITS)]
        return max((point for point in safe if point.right), key=lambda p: (p.right, p.threshold), default=None)


def read_examples(path: Path, sample_rate: int, options: ReadOptions) -> list[Example]:
    """Read a folder of recordings with a `tags.json`, or else any corpus with transcripts."""
    tags_file = path if path.name == TAGS_FILE else path / TAGS_FILE
    if not tags_file.is_file():
        utterances = read_utterances(path, options=options)
        examples = [Example(partial(one.read, sample_rate), words=one.words) for one in utterances]
    else:
        examples = list(_tagged_examples(tags_file, options))
    if not examples:
        raise DsrError(f"{path}: it holds no recordings; give a corpus, or a folder of audio with {TAGS_FILE}")
    return examples


def _tagged_examples(tags_file: Path, options: ReadOptions) -> Iterator[Example]:
    try:
        tags = TypeAdapter(dict[str, list[str] | str]).validate_json(read_text(tags_file))
    except ValidationError as error:
        problem = error.errors()[0]
        place = "".join(f"{key}: " for key in problem["loc"][:1])
        raise DsrError(f'{tags_file}: {place}{problem["msg"]}; write it as {{"NAME": ["TAG", ...]}}') from None
    files: dict[str, list[Path]] = {}
    for file in audio_files(tags_file.parent):
        relative = file.relative_to(tags_file.parent)
        for name in {file.stem, file.name, relative.as_posix(), relative.with_suffix("").as_posix()}:
            files.setdefault(name, []).append(file)
    for name, wanted in tags.items():
        found = files.get(name, [])
        if len(found) != 1:
            raise DsrError(f"{tags_file}: {len(found)} recordings are named {name!r}; give the path of one")
        yield Example(partial(options.recording, found[0]), frozenset([wanted] if isinstance(wanted, str) else wanted))


def try_commands(client: Client, server: HmmServer, examples: Iterable[Example], others: Iterable[Audio]) -> Outcomes:
    """Decode recordings with no threshold, and sort their confidences by what a threshold would let through.

    Args:
        client: Encodes the recordings.
        server: It has the phrase list or JSGF.
        examples: The commands. One that comes out right is tried again as a near miss, without its main word.
            One whose transcript is outside the grammar counts among the others.
        others: Speech and noise that should give no command. Each counts once, with its most confident command.
    """
    server = server.with_decoding(threshold=0.0)
    without = lru_cache(maxsize=32)(partial(_without_word, server))
    outcomes = Outcomes([], [], [], [])
    for example in examples:
        stream = client.encode(example.audio())
        result = server.decode(stream)
        if example.tags is None and not server.grammar.match(example.words).is_whole:
            outcomes.others.append(_confidence(result))
            continue
        if not _is_right(server, result, example):
            outcomes.wrong.append(_confidence(result))
            continue
        outcomes.right.append(_confidence(result))
        miss = without(_main_word(server, result)).decode(stream)
        if not _is_right(server, miss, example):  # or the grammar has another way to say it
            outcomes.near_misses.append(_confidence(miss))
    for audio in others:
        stream = client.encode(audio)
        decoder = server.new_whole_decoder(stream.frames)
        decoder.push(*stream.packets)
        outcomes.others.append(max(map(_confidence, [*decoder.take_finals(), decoder.finish()])))
    if not outcomes.commands:
        raise DsrError("no transcript is a sentence of the grammar; `dsr grammar FILE TEXT` shows where one departs")
    return outcomes


def _confidence(result: Transcript) -> float:
    return result.confidence or 0.0 if result.commands else _NEVER


def _is_right(server: HmmServer, result: Transcript, example: Example) -> bool:
    if not result.commands:
        return False
    if example.tags is not None:
        return bool(example.tags) and example.tags <= set(result.tags)
    if scoring_words(result.split()) == scoring_words(example.words):
        return True
    return bool(result.tags) and result.tags == server.grammar.tags(server.grammar.match(example.words).labels)


def _main_word(server: HmmServer, result: Transcript) -> str:
    """Return the word that lasts longest, of those that carry a tag if any do."""
    labels = server.grammar.match(result.commands[0].text.split()).labels
    tagged = {label for label, flag in zip(labels, server.grammar.interpret(labels).tagged, strict=True) if flag}
    return max(result.words, key=lambda word: (word.text in tagged, word.end - word.start)).text


def _without_word(server: HmmServer, word: str) -> HmmServer:
    graph = server.graph
    labels = [label for label, text in enumerate(server.graph_search.vocabulary) if text == word]
    return replace(server, graph=replace(graph, weight=np.where(np.isin(graph.word, labels), -np.inf, graph.weight)))
