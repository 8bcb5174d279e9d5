"""A list of recordings and their transcripts for each split."""

from dataclasses import replace
from pathlib import Path

from dsr.data.audio import Channel
from dsr.data.corpora.auto import auto
from dsr.data.corpus import Corpus
from dsr.errors import DsrError


def csv(
    train: Path | None = None,
    dev: Path | None = None,
    test: Path | None = None,
    audio: Path | None = None,
    encoding: str | None = None,
    raw: str | int | None = None,
    channel: Channel = None,
    language: str | None = "auto",
    skip_columns: tuple[str, ...] = (),
) -> Corpus:
    """Read a list for each split as `auto` does, but whole, whatever a column says of splits."""
    if not (train or dev or test):
        raise DsrError("corpus=csv: no file given; add corpus.train=FILE, or corpus.test=FILE to evaluate")
    skipped = (*skip_columns, "split", "set", "subset", "partition")
    return replace(auto(None, train, dev, test, audio, encoding, raw, channel, language, skipped), name="csv")
