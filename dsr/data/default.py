"""The corpus that is used when none is named."""

from dsr.data.corpus import Corpus, data_folder
from dsr.data.digits import digits
from dsr.data.synthetic import synthetic


def digits_or_synthetic() -> Corpus:
    return digits() if (data_folder() / "fsdd" / "recordings").is_dir() else synthetic()
