"""Utterance verification: a confidence for each segment's words, and their rejection if it is too low."""

from dataclasses import dataclass

from dsr.recognizer.hmm.calibration import Calibration
from dsr.scoring.transcript import Transcript
from dsr.search.rejection import FreeLoop, UtteranceScore

DEFAULT_THRESHOLD = 0.6
"""Under a phrase list or JSGF. An n-gram model allows any sentence, so by default it rejects none."""


@dataclass(frozen=True)
class Verifier:
    loop: FreeLoop
    calibration: Calibration
    threshold: float
    acoustic_scale: float
    needs_whole_sentence: bool

    def verify(self, transcript: Transcript, score: UtteranceScore) -> Transcript:
        if not transcript.words:
            return transcript
        if self.needs_whole_sentence and not score.complete:
            confidence = 0.0
        else:
            confidence = self.calibration.confidence(score.value / self.acoustic_scale)
        if confidence < self.threshold:
            return Transcript(confidence=confidence, rejected=True)
        return Transcript(transcript.words, transcript.tags, confidence)
