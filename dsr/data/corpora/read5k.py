"""Read English from Mini LibriSpeech, with a closed 5,000-word bigram. docs/corpora.md says how it is laid out."""

from dataclasses import replace
from pathlib import Path

from dsr.data.corpora.kaldi import kaldi
from dsr.data.corpus import Corpus, locate


def read5k(root: Path | None = None) -> Corpus:
    """Read the Kaldi folders, the lexicon and the bigram in `root`."""
    root = locate("read5k", root, "bigram.arpa.gz", "it has no download; point DSR_DATA or corpus.root at a copy")
    return replace(kaldi(root), name="read5k", language_model=root / "bigram.arpa.gz", notes=())
