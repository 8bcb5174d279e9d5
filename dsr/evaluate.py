"""`python -m dsr.evaluate model=MODEL corpus=NAME`: test a model. configs/evaluate.yaml has the options."""

from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

from omegaconf import OmegaConf
from pydantic import NonNegativeInt

from dsr.errors import DsrError
from dsr.evaluation.conditions import with_tests
from dsr.evaluation.evaluator import evaluate
from dsr.evaluation.loss_trace import read_loss_trace
from dsr.evaluation.output import require_no_result, write_results
from dsr.evaluation.recoding import recoded
from dsr.evaluation.simulation import Simulation
from dsr.evaluation.speech_codec import SpeechCodecName
from dsr.graph.grammar import Grammar
from dsr.hydra_main import announce, hydra_command
from dsr.options import Node, Settings, build, checked
from dsr.recognizer.base import Server
from dsr.recognizer.model import load
from dsr.wire.link import Link


class _LinkConfig(Settings):
    mean_loss: float
    conditional_loss: float
    trace: Path | None
    bit_error_rate: float
    packet_frames: int
    copies: tuple[int, ...]
    seed: NonNegativeInt

    def simulation(self, server: Server) -> Simulation | None:
        """None for a perfect link with no copies."""
        trace = read_loss_trace(self.trace) if self.trace else ()
        link = Link(self.mean_loss, self.conditional_loss, trace, self.bit_error_rate)
        if link == Link() and not self.copies:
            return None
        return Simulation(server, link, self.seed, self.packet_frames, self.copies)


class _Config(Settings):
    model: Path
    corpus: Node
    tests: list[str] | None
    speech_codec: SpeechCodecName | None
    bit_rate: int | float | None
    codec: Node
    link: _LinkConfig
    rescore: Path | None
    decoding: dict[str, object]
    concealment: str | None
    grammar: Path | None
    threshold: float | None
    whisper: str | None
    language: str | None
    prompt: str | None
    engine: str
    device: str
    out: Path
    overwrite: bool

    def server_options(self) -> dict[str, object]:
        names = {"concealment", "grammar", "threshold", "whisper", "language", "prompt"}
        return self.decoding | self.model_dump(include=names, exclude_none=True)


def _evaluate(options: Mapping[str, object], overrides: list[str]) -> dict[str, object]:
    with checked():
        config = _Config.model_validate(options)
    config_text = OmegaConf.to_yaml(options)
    require_no_result(config.out, config_text, config.overwrite)
    recognizer = load(config.model, config.engine, config.device, None, **config.server_options())
    load_corpus = cache(partial(build, "corpus", config.corpus))
    if recognizer.client.bit_rates:
        recognizer.client = recognizer.client.with_bit_rate(config.bit_rate)
    recognizer = recoded(
        recognizer, config.codec, None if recognizer.client.bit_rates else config.bit_rate, load_corpus
    )
    link = config.link.simulation(recognizer.server)
    if link and (config.rescore or config.speech_codec):
        raise DsrError("link: it cannot be combined with rescore or speech_codec; leave one out")
    if config.rescore and (config.grammar or config.threshold is not None):
        raise DsrError("rescore: it cannot be combined with grammar or threshold; leave one out")
    rescore = Grammar.from_file(config.rescore) if config.rescore else None
    corpus = with_tests(load_corpus(), config.tests)

    evaluation = evaluate(recognizer, corpus, config.speech_codec, rescore, link)
    results = evaluation.results()
    write_results(config.out, evaluation, results, config_text)
    announce(results, report=config.out / "report.html")
    return results.to_json()


if __name__ == "__main__":
    hydra_command("evaluate", _evaluate)
