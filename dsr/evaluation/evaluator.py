"""Runs a recogniser over a corpus's test sets, through real bytes, and sums up its errors and bits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsr.console import track
from dsr.data.corpus import Condition, Corpus, Utterance
from dsr.data.normalise import without_marks
from dsr.errors import DsrError
from dsr.evaluation.simulation import Simulation
from dsr.evaluation.speech_codec import SpeechCodec, SpeechCodecName
from dsr.graph.grammar import Grammar
from dsr.integers import ceil_div
from dsr.recognizer.base import Client, Server
from dsr.recognizer.model import Recognizer
from dsr.scoring.results import ConditionResult, LinkResult, Results, TrainingSummary
from dsr.scoring.transcript import Transcript
from dsr.scoring.wer import AlignedWords, confusions, error_rate, group_counts, summary, weighted_rate
from dsr.threads import in_parallel
from dsr.wire.rtp import OVERHEAD_BYTES
from dsr.wire.stream import Stream

_UTTERANCES_AT_ONCE = 16
_CONFUSIONS = 12


@dataclass(frozen=True)
class Outcome:
    """What became of one test utterance. `reference` and `hypothesis` are normalised, as the server has it."""

    set: str
    utterance: Utterance
    transcript: Transcript
    reference: list[str]
    hypothesis: list[str]
    alignment: AlignedWords


@dataclass
class Traffic:
    """What the client has sent."""

    frames: int = 0
    packets: int = 0
    payload_bytes: int = 0
    file_bytes: int = 0

    def add(self, stream: Stream, packet_frames: int) -> None:
        self.frames += stream.frames
        self.packets += ceil_div(stream.frames, packet_frames)
        self.payload_bytes += stream.payload_bytes
        self.file_bytes += len(stream.to_bytes())


@dataclass(frozen=True)
class Evaluation:
    client: Client
    server: Server
    corpus: Corpus
    outcomes: list[Outcome]
    traffic: Traffic
    baseline: SpeechCodec | None
    """The speech codec that the audio went through first. Its bits are then the ones that count."""
    link: Simulation | None

    def results(self, training: TrainingSummary | None = None) -> Results:
        sets: dict[str, list[AlignedWords]] = defaultdict(list)
        subsets: dict[str, list[AlignedWords]] = defaultdict(list)
        conditions: dict[tuple[str, Condition], list[AlignedWords]] = defaultdict(list)
        for outcome in self.outcomes:
            sets[outcome.set].append(outcome.alignment)
            conditions[outcome.set, outcome.utterance.condition].append(outcome.alignment)
            if outcome.utterance.subset:
                subsets[f"{outcome.set}, {outcome.utterance.subset} only"].append(outcome.alignment)
        recordings = {name: group_counts(alignments) for name, alignments in sets.items()}
        wer, interval = weighted_rate([(weight, recordings[name]) for name, weight in self.corpus.headline.items()])
        server = self.server.describe()
        sent = self.link or self.traffic
        results = Results(
            corpus=self.corpus.name,
            wer=wer,
            words=sum(alignment.words for name in self.corpus.headline for alignment in sets[name]),
            interval=interval,
            bit_rate=self._bit_rate(sent.payload_bytes),
            file_bit_rate=self._bit_rate(self.traffic.file_bytes),
            rtp_bit_rate=self._bit_rate(sent.payload_bytes + OVERHEAD_BYTES * sent.packets),
            link=LinkResult(self.link.packets, self.link.lost_packets, server.concealment) if self.link else None,
            engine=server.engine,
            decoding=dict(server.decoding),
            notes=self.corpus.notes,
            sets={name: summary(alignments) for name, alignments in sets.items()},
            subsets={name: summary(alignments) for name, alignments in subsets.items()},
            conditions=[
                ConditionResult(name, condition.noise, condition.snr_db, round(error_rate(alignments), 2))
                for (name, condition), alignments in conditions.items()
            ],
            confusions=confusions([outcome.alignment for outcome in self.outcomes], _CONFUSIONS),
            headline=self.corpus.headline,
            recordings=recordings,
            rejected=self._rejected(),
            training=training or TrainingSummary(),
        )
        if self.baseline:
            bit_rate = round(self.baseline.bit_rate)
            return replace(results, bit_rate=bit_rate, file_bit_rate=bit_rate, rtp_bit_rate=None)
        return results

    def _bit_rate(self, size: int) -> int:
        """Of `size` bytes over all the test speech."""
        return round(8000 * size / max(1, self.traffic.frames) / self.server.contract.frame_ms)

    def _rejected(self) -> dict[str, int] | None:
        if not any(outcome.transcript.rejected for outcome in self.outcomes):
            return None
        counts = dict.fromkeys(self.corpus.tests, 0)
        for outcome in self.outcomes:
            counts[outcome.set] += outcome.transcript.rejected
        return counts


def evaluate(
    recognizer: Recognizer,
    corpus: Corpus,
    speech_codec: SpeechCodecName | None = None,
    rescore: Grammar | None = None,
    link: Simulation | None = None,
) -> Evaluation:
    """Decode and score all test sets."""
    if not corpus.tests:
        raise DsrError(f"corpus={corpus.name}: it has no test set; add corpus.test=PATH")
    client = recognizer.client
    server = recognizer.server
    baseline = SpeechCodec(speech_codec) if speech_codec else None
    tests = [
        (name, baseline.applied_to(utterance) if baseline else utterance)
        for name, utterances in corpus.tests.items()
        for utterance in utterances
    ]
    outcomes = []
    traffic = Traffic()
    for start in track(range(0, len(tests), _UTTERANCES_AT_ONCE), "test sets"):
        batch = tests[start : start + _UTTERANCES_AT_ONCE]
        streams = in_parallel(client.encode, [utterance.read(client.sample_rate) for _, utterance in batch])
        transcripts = _decode(server, streams, rescore, link)
        for (name, utterance), stream, transcript in zip(batch, streams, transcripts, strict=True):
            reference = server.normalise_reference(_without_marks(utterance))
            hypothesis = server.normalise(transcript)
            alignment = AlignedWords.compare(reference, hypothesis, utterance.original or utterance.id)
            outcomes.append(Outcome(name, utterance, transcript, reference, hypothesis, alignment))
            traffic.add(stream, client.packet_frames)
    return Evaluation(client, server, corpus, outcomes, traffic, baseline, link)


def _without_marks(utterance: Utterance) -> Utterance:
    """Marks for noises go first, since a server's normaliser might make words of them."""
    words = without_marks(" ".join(utterance.words)).split(" ")
    return replace(utterance, words=tuple(filter(None, words)), text=without_marks(utterance.text))


def _decode(
    server: Server, streams: Sequence[Stream], rescore: Grammar | None, link: Simulation | None
) -> list[Transcript]:
    if rescore:
        return [server.lattice(stream).rescored(rescore).best() for stream in streams]
    if not link:
        return server.decode_all(streams)
    received = [link.received(stream) for stream in streams]
    if server.is_slow:  # one call keeps all cores busy by itself
        return [server.decode_symbols(symbols) for symbols in received]
    return in_parallel(server.decode_symbols, received)
