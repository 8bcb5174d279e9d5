"""One stream under a phrase list or JSGF, where speech is cut into passages that are each judged whole."""

from dsr.recognizer.hmm.history import History
from dsr.recognizer.hmm.online_decoder import ENDPOINT_INTERVAL_MS, LONGEST_SEGMENT_MS, HmmDecoder
from dsr.recognizer.hmm.scorer import AcousticScorer
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.verifier import TRACE_OF_SPEECH, Verdict, Verifier
from dsr.search.beam import Mixtures

LONGEST_MESSAGE_MS = 60_000
"""A longer recording is cut into passages as a live stream is."""
_NEW_SENTENCE_COST = 2.0  # where a pause could be a hesitation or a sentence's end, it is a hesitation
_PATIENCE = 2.5  # within a sentence, a pause must be this many times as long to be an endpoint
_WORD_OF_SPEECH = 15.0  # in `History.speech`; the voices of a crowd seldom reach it


class CommandDecoder(HmmDecoder):
    """A passage may hold several sentences, with pauses between and within them. A message is one passage."""

    _verifier: Verifier
    _history: History

    def __init__(
        self, tables: ScoringTables, scorer: AcousticScorer, mixtures: Mixtures, verifier: Verifier, is_message: bool
    ) -> None:
        super().__init__(tables, scorer, verifier.search, mixtures, verifier)
        self._is_message = is_message

    def verdict(self) -> Verdict | None:
        """End a message as `finish` does, but return the verifier's opinion with its evidence, for calibration."""
        self._flush()
        return self._verifier.verdict(self._tokens.best_path(finished=True), self._history, self._tokens.frames)

    def _detect_endpoint(self) -> None:
        silence = self._tokens.trailing_silence()
        if not self._is_message and self._is_endpoint(silence):
            self._end_segment(self._tokens.best_path(finished=True), self._tokens.frames)
            self._tokens.restart()
        elif silence is not None and silence * self._search.frame_ms >= ENDPOINT_INTERVAL_MS:
            self._tokens.allow_new_sentence(_NEW_SENTENCE_COST)

    def _is_endpoint(self, silence: int | None) -> bool:
        """Decide by the free loop too, since the search takes speech that fits no sentence for silence."""
        history = self._history
        frame_ms = self._search.frame_ms
        pause = self._search.decoding.endpoint_ms // frame_ms
        long_pause = round(_PATIENCE * pause)
        open_frames = history.end - history.start

        def is_quiet(frames: int, limit: float = _WORD_OF_SPEECH) -> bool:
            return history.speech(history.end - frames, history.end) <= limit

        if open_frames * frame_ms >= LONGEST_SEGMENT_MS:
            return True
        if silence is None:  # a word may just be beginning, which must not be cut
            has_paused = open_frames >= long_pause or not is_quiet(open_frames)
            return has_paused and is_quiet(pause) and is_quiet(self._interval_frames, TRACE_OF_SPEECH / 4)
        if silence < pause or not is_quiet(pause):
            return False
        return (silence >= long_pause and is_quiet(long_pause)) or self._may_end()

    def _may_end(self) -> bool:
        """Return whether the best path's words are whole sentences."""
        graph = self._search.graph
        ending = self._tokens.best_path(finished=True)
        return ending.complete and ending.labels(graph) == self._tokens.best_path(finished=False).labels(graph)
