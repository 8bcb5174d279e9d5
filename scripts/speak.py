"""`python scripts/speak.py TEXT OUT.wav`: a synthetic voice, for the demo."""

import sys

import soundfile

from dsr.data.corpora.espeak import SAMPLE_RATE, Prompt, speak_all

if __name__ == "__main__":
    text, path = sys.argv[1:]
    (samples,) = speak_all([Prompt(text, voice="en-us", words_per_minute=150, pitch=50)])
    soundfile.write(path, samples, SAMPLE_RATE)
