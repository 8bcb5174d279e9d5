"""Stock PocketSphinx on a corpus, under the corpus's own words and language model."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pocketsphinx import Decoder

from dsr.data.corpus import Corpus, Utterance
from dsr.data.text import read_text
from dsr.graph.lexicon import Lexicon
from dsr.scoring.wer import AlignedWords

_RATE = 16000


def recognise(corpus: Corpus, utterances: Sequence[Utterance]) -> tuple[list[AlignedWords], float]:
    """The results, and the processor seconds of the decoding alone."""
    assert corpus.lexicon
    lexicon = Lexicon.from_file(corpus.lexicon)
    with TemporaryDirectory() as folder:
        dictionary = Path(folder) / "words"
        dictionary.write_text(_dictionary(lexicon))
        model = Path(folder) / "model.arpa"
        model.write_text(read_text(Path(corpus.language_model)).lower() if corpus.language_model else _flat(lexicon))
        decoder = Decoder(dict=str(dictionary), lm=str(model), loglevel="FATAL")
    results = []
    seconds = 0.0
    for utterance in utterances:
        samples = (utterance.read(_RATE).clip(-1, 1) * 32767).astype(np.int16).tobytes()
        start = time.process_time()
        decoder.start_utt()
        decoder.process_raw(samples, full_utt=True)
        decoder.end_utt()
        hypothesis = decoder.hyp().hypstr if decoder.hyp() else ""
        seconds += time.process_time() - start
        results.append(AlignedWords.compare(utterance.words, hypothesis.split(), utterance.original or utterance.id))
    return results, seconds


def _dictionary(lexicon: Lexicon) -> str:
    """In Sphinx's format, where a word's second pronunciation is `word(2)`."""
    lines = []
    for word, variants in lexicon.pronunciations.items():
        for number, phones in enumerate(variants, start=1):
            entry = word.lower() if number == 1 else f"{word.lower()}({number})"
            lines.append(f"{entry} {' '.join(phones)}\n")
    return "".join(lines)


def _flat(lexicon: Lexicon) -> str:
    words = ["<s>", "</s>", *map(str.lower, lexicon.pronunciations)]
    entries = "".join(f"{-math.log10(len(words)):.4f} {word}\n" for word in words)
    return f"\\data\\\nngram 1={len(words)}\n\n\\1-grams:\n{entries}\n\\end\\\n"
