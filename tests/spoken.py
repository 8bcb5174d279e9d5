"""The corpus that the tests and the fixtures are trained on."""

import numpy as np
import soundfile

from dsr.data.audio import resample
from dsr.data.corpora import espeak


def write_corpus(root):
    """Kaldi data folders of synthetic speech. One training utterance is too short for its transcript."""
    rng = np.random.default_rng(0)
    (root / "lexicon.txt").write_text("ONE W AH N\nTWO T UW\nSIX S IH K S\nNINE N AY N\nNONE N AH N\n")
    for part, count in {"train": 70, "dev": 8, "test": 10}.items():
        texts = [" ".join(rng.choice(["ONE", "TWO", "SIX", "NINE"], rng.integers(2, 5))) for _ in range(count)]
        prompts = [
            espeak.Prompt(
                text.lower(), f"en-us+m{1 + number % 3}", int(rng.integers(130, 160)), int(rng.integers(35, 65))
            )
            for number, text in enumerate(texts)
        ]
        (root / part).mkdir()
        for number, speech in enumerate(espeak.speak_all(prompts)):
            samples = np.pad(resample(speech, espeak.SAMPLE_RATE, 8000), 2000)[: 300 if number == 69 else None]
            soundfile.write(root / part / f"{part}{number}.wav", samples + rng.normal(0, 1e-3, len(samples)), 8000)
        (root / part / "wav.scp").write_text("".join(f"{part}{n} {part}{n}.wav\n" for n in range(count)))
        (root / part / "text").write_text("".join(f"{part}{n} {text}\n" for n, text in enumerate(texts)))
    return root
