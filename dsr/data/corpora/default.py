"""The corpus that is used when none is named."""

from dsr.data.corpora.digits import digits
from dsr.data.corpora.synthetic import synthetic
from dsr.data.corpus import Corpus, data_folder


def digits_or_synthetic() -> Corpus:
    """Read `digits` if its recordings have been downloaded, and otherwise make `synthetic`."""
    return digits() if (data_folder() / "fsdd" / "recordings").is_dir() else synthetic()
