"""The corpus that the tests and the fixtures are trained on."""

import numpy as np
import soundfile

from dsr.data.audio import resample
from dsr.data.corpora import espeak

LEXICON = "ONE W AH N\nTWO T UW\nSIX S IH K S\nNINE N AY N\nNONE N AH N\n"
WORDS = ["ONE", "TWO", "SIX", "NINE"]
COUNTS = {"train": 70, "dev": 8, "test": 10}
TOO_SHORT = "train69"


def write_corpus(root):
    """Kaldi data folders of synthetic speech. One training utterance is too short for its transcript."""
    rng = np.random.default_rng(0)
    (root / "lexicon.txt").write_text(LEXICON)
    for split, count in COUNTS.items():
        texts = {f"{split}{number}": " ".join(rng.choice(WORDS, rng.integers(2, 5))) for number in range(count)}
        write_data_folder(root / split, texts, rng)
    return root


def write_data_folder(folder, texts, rng):
    prompts = [
        espeak.Prompt(
            text=text.lower(),
            voice=f"en-us+m{1 + number % 3}",
            words_per_minute=int(rng.integers(130, 160)),
            pitch=int(rng.integers(35, 65)),
        )
        for number, text in enumerate(texts.values())
    ]
    folder.mkdir()
    for name, speech in zip(texts, espeak.speak_all(prompts), strict=True):
        samples = np.pad(resample(speech, espeak.SAMPLE_RATE, 8000), 2000)
        if name == TOO_SHORT:
            samples = samples[:300]
        soundfile.write(folder / f"{name}.wav", samples + rng.normal(0, 1e-3, len(samples)), 8000)
    (folder / "wav.scp").write_text("".join(f"{name} {name}.wav\n" for name in texts))
    (folder / "text").write_text("".join(f"{name} {text}\n" for name, text in texts.items()))
