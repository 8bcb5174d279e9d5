"""Runs a recogniser over a corpus's test sets, through real bytes, and writes the results."""

import json
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import torch

import dsr.channel  # noqa: F401  (makes its kinds known to Stage.from_tree)
from dsr.console import track
from dsr.data.augment.speech_codec import SpeechCodec, SpeechCodecName
from dsr.data.corpus import Condition, Corpus, Utterance
from dsr.errors import DsrError
from dsr.evaluation.simulation import Simulation
from dsr.graph.grammar import Grammar
from dsr.recognizer.model import Recognizer
from dsr.scoring.report import Example, render_report
from dsr.scoring.wer import AlignedWords, confusions, error_rate, summary, tally, weighted_rate
from dsr.stage import Stage
from dsr.storage import Tree, write_file
from dsr.threads import in_parallel
from dsr.wire.rtp import OVERHEAD_BYTES

_UTTERANCES_AT_ONCE = 16
_CONFUSIONS = 12


class Outcome(NamedTuple):
    set: str
    utterance: Utterance
    heard: str
    scored: AlignedWords


class Evaluation:
    def __init__(
        self,
        recognizer: Recognizer,
        corpus: Corpus,
        speech_codec: SpeechCodecName | None = None,
        rescore: Grammar | None = None,
        link: Simulation | None = None,
    ) -> None:
        if not corpus.tests:
            raise DsrError(f"corpus={corpus.name}: it has no test set; add corpus.test=PATH")
        self.recognizer, self.corpus, self.link = recognizer, corpus, link
        self.outcomes: list[Outcome] = []
        self.sent: Counter[str] = Counter()
        self.rival = SpeechCodec(speech_codec) if speech_codec else None
        client, server = recognizer.client, recognizer.server
        tests = [(name, self.rival.around(u) if self.rival else u) for name in corpus.tests for u in corpus.tests[name]]
        for start in track(range(0, len(tests), _UTTERANCES_AT_ONCE), "test sets"):
            batch = tests[start : start + _UTTERANCES_AT_ONCE]
            streams = in_parallel(client.encode, [utterance.read(client.sample_rate) for _, utterance in batch])
            if rescore:
                transcripts = [server.lattice(stream).rescored(rescore).best() for stream in streams]
            elif link:
                transcripts = in_parallel(server.decode_symbols, list(map(link.received, streams)))
            else:
                transcripts = server.decode_all(streams)
            for (name, utterance), stream, heard in zip(batch, streams, transcripts, strict=True):
                scored = AlignedWords.compare(utterance.words, heard.split(), utterance.original or utterance.id)
                self.outcomes.append(Outcome(name, utterance, heard, scored))
                self.sent.update(frames=stream.frames, payload=stream.payload_bytes, files=len(stream.to_bytes()))
                self.sent.update(packets=-(-stream.frames // client.packet_frames))

    def results(self) -> Tree:
        sets: dict[str, list[AlignedWords]] = {}
        subsets: dict[str, list[AlignedWords]] = {}
        conditions: dict[tuple[str, Condition], list[AlignedWords]] = {}
        for name, utterance, _, scored in self.outcomes:
            sets.setdefault(name, []).append(scored)
            conditions.setdefault((name, utterance.condition), []).append(scored)
            if utterance.subset:
                subsets.setdefault(f"{name}, {utterance.subset} only", []).append(scored)
        tallies = {name: tally(part) for name, part in sets.items()}
        wer, interval = weighted_rate([(weight, tallies[name]) for name, weight in self.corpus.headline.items()])
        server = self.recognizer.server
        return {
            "corpus": self.corpus.name,
            "wer": wer,
            "words": sum(scored.words for name in self.corpus.headline for scored in sets[name]),
            "interval": interval,
            **self._rates(),
            "engine": server.engine.name,
            "decoding": server.decoding.model_dump(),
            "notes": self.corpus.notes,
            "sets": {name: summary(part) for name, part in sets.items()},
            "subsets": {name: summary(part) for name, part in subsets.items()},
            "conditions": [
                {"set": name, **condition._asdict(), "wer": round(error_rate(part), 2)}
                for (name, condition), part in conditions.items()
            ],
            "confusions": confusions((outcome.scored for outcome in self.outcomes), _CONFUSIONS),
            "headline": self.corpus.headline,
            "recordings": tallies,
        }

    def _rates(self) -> Tree:
        if self.rival:
            return dict.fromkeys(("bit_rate", "file_bit_rate"), round(self.rival.bit_rate))
        server, link, sent = self.recognizer.server, self.link, self.sent
        payload, packets = (link.payload_bytes, link.packets) if link else (sent["payload"], sent["packets"])
        sizes = {
            "bit_rate": payload,
            "file_bit_rate": sent["files"],
            "rtp_bit_rate": payload + OVERHEAD_BYTES * packets,
        }
        rates: Tree = {
            name: round(8000 * size / max(1, sent["frames"]) / server.frame_ms) for name, size in sizes.items()
        }
        if link:
            rates["link"] = {"packets": packets, "lost_packets": link.lost_packets, "concealment": server.concealment}
        return rates

    def write(self, folder: Path, results: Tree, config: str) -> None:
        """results.json comes last: a folder that has it holds a finished run."""
        for name in self.corpus.tests:
            outcomes = [outcome for outcome in self.outcomes if outcome.set == name]
            references = "".join(f"{o.utterance.id}\t{' '.join(o.utterance.words)}\n" for o in outcomes)
            write_file(folder / "transcripts" / f"{name}.ref", references)
            write_file(
                folder / "transcripts" / f"{name}.hyp", "".join(f"{o.utterance.id}\t{o.heard}\n" for o in outcomes)
            )
        write_file(folder / "config.yaml", config)
        write_file(folder / "report.html", render_report(results, self._example(), config))
        write_file(folder / "results.json", json.dumps(results, indent=1, ensure_ascii=False) + "\n")

    def _example(self) -> Example:
        """An utterance of a few words, which is long enough to show something and short enough to read."""
        _, utterance, heard, _ = min(self.outcomes, key=lambda outcome: abs(len(outcome.utterance.words) - 4))
        client = self.recognizer.client
        before = client.values(utterance.read(client.sample_rate))
        seconds = len(before) * client.contract.frame_ms / 1000
        after = Stage.from_tree(client.tree["codec"])(torch.from_numpy(before)).numpy()
        return Example(utterance.id, " ".join(utterance.words), heard, seconds, client.classes, before, after)


def require_no_result(folder: Path, config: str, overwrite: bool) -> None:
    """Only a run with this very config, which stopped before it had results, is continued unasked."""
    if folder.exists() and not folder.is_dir():
        raise DsrError(f"out={folder}: this is a file; name a folder")
    ours = ("results.json", "report.html", "config.yaml", "model", "checkpoints", "transcripts")
    taken = [name for name in ours if (folder / name).exists()]
    same = "config.yaml" in taken and (folder / "config.yaml").read_bytes() == config.encode()
    if taken and not overwrite and ("results.json" in taken or not same):
        raise DsrError(f"out={folder}: its {taken[0]} would be replaced; choose another folder, or add overwrite=true")
