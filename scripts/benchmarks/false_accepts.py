"""Shifts a compact model's calibration, so that little running speech gives a command at the default threshold.

Training calibrates on trials of which half are commands. In use, most speech is none, and that changes only the bias.
The speech is that of LibriSpeech's development speakers in `open_speech`, which `english` is not trained on.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from rejection import COMMANDS, highest_confidences
from scipy.special import logit

import dsr
from dsr.console import run_command
from dsr.data.corpora.open_speech import open_speech
from dsr.errors import DsrError
from dsr.recognizer.hmm.verifier import DEFAULT_THRESHOLD
from dsr.recognizer.model import Recognizer, save

FALSE_ACCEPTS = 0.025  # of the utterances


def shift_calibration(folder: Path, out: Path) -> None:
    model = dsr.load(folder, "builtin")
    calibration = model.server.calibration
    if not calibration:
        raise DsrError(f"{folder}: it has no calibration to shift; train it with a larger development set")
    listener = Recognizer(model.client, replace(model.server, threshold=0.0).with_grammar(COMMANDS))
    speech = [utterance for utterance in open_speech().dev if utterance.subset == "audiobooks"]
    confidences = highest_confidences(listener, (utterance.read(model.client.sample_rate) for utterance in speech))
    needed = max(DEFAULT_THRESHOLD, np.quantile(confidences, 1 - FALSE_ACCEPTS))
    shifted = replace(calibration, bias=calibration.bias + float(logit(DEFAULT_THRESHOLD) - logit(needed)))
    save(out, model.client, replace(model.server, calibration=shifted), compact=True)
    print(f"On {len(speech)} utterances: a confidence of {needed:.2f} becomes {DEFAULT_THRESHOLD}. Model: {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    run_command(lambda: shift_calibration(args.model, args.out))
