"""Scores utterances as files give them, and lists their aligned errors and their speakers' error rates."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from dsr.data.normalise import name_key
from dsr.scoring.alternatives import Normaliser, nearest, stretches_of, usual_words
from dsr.scoring.table import markdown_table
from dsr.scoring.transcript_files import Turn
from dsr.scoring.wer import NOTHING, AlignedWords, confusions, error_counts, error_rate

_LINE_WIDTH = 110
_CONFUSIONS = 10


class ScoredUtterance(NamedTuple):
    alignment: AlignedWords
    """Its group is the utterance's ID."""
    speakers: list[str | None]
    """Of each word of the reference, and one more for an utterance that has none."""

    @classmethod
    def compare(
        cls, name: str, said: list[Turn], heard: list[Turn], normalise: Normaliser, characters: bool
    ) -> "ScoredUtterance":
        """Align the words, or with `characters` those, in whichever wordings of the two sides agree best."""
        spoken = [(turn.speaker, choices) for turn in said for choices in stretches_of(turn.text, normalise)]
        stretches = stretches_of(" ".join(turn.text for turn in heard), normalise)
        wordings = nearest([choices for _, choices in spoken], usual_words(stretches))
        reference = [word for words in wordings for word in words]
        hypothesis = [word for words in nearest(stretches, reference) for word in words]
        if characters:
            wordings = [list("".join(words)) for words in wordings]
            reference, hypothesis = list("".join(reference)), list("".join(hypothesis))
        speakers = [speaker for (speaker, _), words in zip(spoken, wordings, strict=True) for _ in words]
        return cls(AlignedWords.of(reference, hypothesis, name), [*speakers, said[0].speaker])


def by_speaker(utterances: Sequence[ScoredUtterance]) -> dict[str, AlignedWords]:
    """Gather the pairs of each named speaker. An insertion belongs to the speaker of the word before it."""
    pairs = defaultdict(list)
    names: dict[str, str] = {}
    for alignment, speakers in utterances:
        said = 0
        for pair in alignment.pairs:
            said += pair[0] != NOTHING
            name = speakers[max(0, said - 1)] or ""
            pairs[names.setdefault(name_key(name), name)].append(pair)
    return {name: AlignedWords(pairs[name], name) for name in sorted(filter(None, pairs), key=name_key)}


def details_fields(utterances: Sequence[ScoredUtterance], rate: str, unit: str) -> dict[str, object]:
    """Return the details as JSON values. `rate` and `unit` are keys, such as `wer` and `words`."""

    def figures(alignment: AlignedWords) -> dict[str, object]:
        return {rate: round(error_rate([alignment]), 2), unit: alignment.words, **error_counts([alignment])._asdict()}

    return {
        "utterances": {each.group: figures(each) | {"alignment": each.pairs} for each, _ in utterances},
        "speakers": {name: figures(alignment) for name, alignment in by_speaker(utterances).items()},
    }


def details_lines(utterances: Sequence[ScoredUtterance], rate: str, unit: str) -> Iterator[str]:
    """Yield the utterances that have errors, the commonest errors, and the speakers."""
    alignments = [utterance.alignment for utterance in utterances]
    for alignment in alignments:
        if alignment.errors:
            yield f"{alignment.group}: {len(alignment.errors)} errors in {alignment.words} {unit}"
            yield from _aligned_lines(alignment)
    errors = [
        (each.count, each.reference or "*", each.hypothesis or "*") for each in confusions(alignments, _CONFUSIONS)
    ]
    if errors:
        yield markdown_table([("times", "said", "heard"), *errors]) + "\n"
    speakers = [
        (name, f"{error_rate([alignment]):.2f}", alignment.words, *error_counts([alignment]))
        for name, alignment in by_speaker(utterances).items()
    ]
    if speakers:
        heading = ("speaker", f"{rate.upper()} %", unit, "substituted", "deleted", "inserted")
        yield markdown_table([heading, *speakers]) + "\n"


def _aligned_lines(alignment: AlignedWords) -> Iterator[str]:
    """Three lines for each screen's width of pairs that holds an error."""
    blocks: list[list[list[str]]] = [[]]
    used = 0
    for said, heard in alignment.pairs:
        mark = "" if said == heard else "I" if said == NOTHING else "D" if heard == NOTHING else "S"
        width = max(cell_len(said), cell_len(heard), 1)
        if used + width > _LINE_WIDTH and used:
            blocks.append([])
            used = 0
        used += width + 1
        blocks[-1].append([cell + " " * (width - cell_len(cell)) for cell in (said or "*", heard or "*", mark)])
    for block in blocks:
        said, heard, marks = (" ".join(row).rstrip() for row in zip(*block, strict=True))
        if marks:
            yield f"  ref: {said}\n  hyp: {heard}\n       {marks}\n"
