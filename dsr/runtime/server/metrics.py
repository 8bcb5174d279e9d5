"""Counters in Prometheus's text format. Each worker writes only its own row, so any of them can answer for all."""

from collections.abc import Mapping, MutableSequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Metric:
    column: int
    name: str
    meaning: str


OPEN = Metric(0, "dsr_open_streams", "Streams that are open now.")
STREAMS = Metric(1, "dsr_streams_total", "Streams that were started.")
RESUMED = Metric(2, "dsr_resumed_streams_total", "Streams that went on from the state that was held for them.")
REPLAYED = Metric(3, "dsr_replayed_streams_total", "Streams that went on from their client's checkpoint.")
AUDIO = Metric(4, "dsr_audio_seconds_total", "Speech that was decoded, lost frames included.")
LOST_AUDIO = Metric(5, "dsr_lost_seconds_total", "Speech that was concealed.")
PAYLOAD = Metric(6, "dsr_payload_bytes_total", "Payload that was received.")
DROPPED = Metric(
    7, "dsr_dropped_datagrams_total", "UDP packets that were malformed, from a wrong address, or of no open stream."
)
SEARCH = Metric(8, "dsr_search_seconds_total", "Time spent on scores and search.")
SHED = Metric(9, "dsr_shed_partials_total", "Looks for a partial result that were left out under load.")
GRAMMARS = Metric(10, "dsr_compiled_grammars_total", "Connections' grammars and thresholds that were not in the cache.")
UNPUBLISHED = Metric(11, "dsr_unpublished_results_total", "Results that were dropped since the broker was away.")
REFUSED = Metric(12, "dsr_refusals_total", "Connections that were refused or ended, by the error's code.")
_UNLABELLED = (
    *(OPEN, STREAMS, RESUMED, REPLAYED, AUDIO, LOST_AUDIO),
    *(PAYLOAD, DROPPED, SEARCH, SHED, GRAMMARS, UNPUBLISHED),
)

ERROR_CODES = (
    *("bad_message", "bad_packet", "busy", "contract", "grammar", "idle"),
    *("origin", "rate", "shutdown", "size", "token", "udp"),
)
COLUMNS = REFUSED.column + len(ERROR_CODES)


class Metrics:
    """One worker's view of the table (worker, column), which is flattened."""

    def __init__(self, table: MutableSequence[float] | None = None, worker: int = 0) -> None:
        self._table = [0.0] * COLUMNS if table is None else table
        self._row_start = worker * COLUMNS
        self._table[self._row_start + OPEN.column] = 0  # a worker may take the place of one that died

    def add(self, metric: Metric, amount: float = 1) -> None:
        self._table[self._row_start + metric.column] += amount

    def count_refusal(self, code: str) -> None:
        self._table[self._row_start + REFUSED.column + ERROR_CODES.index(code)] += 1

    def to_text(self) -> str:
        totals = [sum(self._table[column::COLUMNS]) for column in range(COLUMNS)]
        refusals = dict(zip(ERROR_CODES, totals[REFUSED.column :], strict=True))
        plain = "".join(metric_text(metric.name, metric.meaning, totals[metric.column]) for metric in _UNLABELLED)
        return plain + metric_text(REFUSED.name, REFUSED.meaning, refusals, "code")


def metric_text(name: str, meaning: str, value: float | Mapping[str, float], label: str = "") -> str:
    """Format one metric for Prometheus. With a `label`, it has a value for each of that label's values."""
    rows = {f'{{{label}="{key}"}}': each for key, each in value.items()} if isinstance(value, Mapping) else {"": value}
    heading = f"# HELP {name} {meaning}\n# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"
    return heading + "".join(f"{name}{labels} {count:.15g}\n" for labels, count in rows.items())
