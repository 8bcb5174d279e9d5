"""Counters in Prometheus's text format. Each worker writes only its own row, so any of them can answer for all."""

from collections.abc import MutableSequence

REFUSALS = ("bad_message", "bad_packet", "busy", "contract", "idle", "origin", "rate", "shutdown", "size", "token")
_MEANINGS = {
    "dsr_open_streams": "Streams that are open now.",
    "dsr_streams_total": "Streams that were started.",
    "dsr_audio_seconds_total": "Speech that was decoded, lost frames included.",
    "dsr_lost_seconds_total": "Speech that was concealed.",
    "dsr_payload_bytes_total": "Payload that was received.",
    "dsr_dropped_datagrams_total": "UDP packets that were malformed, from a wrong address, or of no open stream.",
    "dsr_search_seconds_total": "Time spent on scores and search.",
    "dsr_refusals_total": "Connections that were refused or ended, by the error's code.",
}
_SERIES = [*list(_MEANINGS)[:-1], *(f'dsr_refusals_total{{code="{code}"}}' for code in REFUSALS)]
OPEN, STREAMS, AUDIO, LOST_AUDIO, PAYLOAD, DROPPED, SEARCH, _FIRST_REFUSAL = range(len(_MEANINGS))
ROW = len(_SERIES)


class Metrics:
    def __init__(self, table: MutableSequence[float], worker: int) -> None:
        self._table, self._start = table, worker * ROW
        table[self._start + OPEN] = 0  # a worker may take the place of one that died

    def add(self, series: int, amount: float = 1) -> None:
        self._table[self._start + series] += amount

    def refused(self, code: str) -> None:
        self.add(_FIRST_REFUSAL + REFUSALS.index(code))

    def to_text(self) -> str:
        lines = []
        for name, meaning in _MEANINGS.items():
            lines += [f"# HELP {name} {meaning}", f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"]
            lines += [f"{s} {sum(self._table[n::ROW]):.15g}" for n, s in enumerate(_SERIES) if s.startswith(name)]
        return "\n".join(lines) + "\n"
