"""`python -m dsr.evaluate model=MODEL corpus=NAME`: test a model. configs/evaluate.yaml has the options."""

from pathlib import Path

from omegaconf import OmegaConf
from pydantic import NonNegativeInt

from dsr.data.augment.speech_codec import SpeechCodecName
from dsr.data.augment.test_conditions import with_tests
from dsr.data.loss_trace import read_loss_trace
from dsr.errors import DsrError
from dsr.evaluation.simulation import Simulation
from dsr.evaluation.test_sets import Evaluation, require_no_result
from dsr.graph.grammar import Grammar
from dsr.hydra_main import announce, hydra_command
from dsr.options import Settings, checked
from dsr.recognizer.hmm.server import Server
from dsr.recognizer.model import load
from dsr.storage import Tree
from dsr.training.config import Node, build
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
        trace = read_loss_trace(self.trace) if self.trace else ()
        link = Link(self.mean_loss, self.conditional_loss, trace, self.bit_error_rate)
        wanted = link != Link() or self.copies
        return Simulation(server, link, self.seed, self.packet_frames, self.copies) if wanted else None


class _Config(Settings):
    model: Path
    corpus: Node
    tests: list[str] | None
    speech_codec: SpeechCodecName | None
    decoding: dict[str, object]
    link: _LinkConfig
    concealment: str | None
    rescore: Path | None
    engine: str
    device: str
    out: Path
    overwrite: bool


def _evaluate(options: Tree) -> Tree:
    with checked():
        config = _Config(**options)
    config_text = OmegaConf.to_yaml(options)
    require_no_result(config.out, config_text, config.overwrite)
    recognizer = load(config.model, config.engine, config.device)
    recognizer.server = recognizer.server.with_decoding(**config.decoding, concealment=config.concealment)
    link = config.link.simulation(recognizer.server)
    if link and (config.rescore or config.speech_codec):
        raise DsrError("link: it cannot be combined with rescore or speech_codec; leave one out")
    grammar = Grammar.from_file(config.rescore) if config.rescore else None
    corpus = with_tests(build("corpus", config.corpus), config.tests)
    evaluation = Evaluation(recognizer, corpus, config.speech_codec, grammar, link)
    results = evaluation.results() | {"train_seconds": 0.0}
    evaluation.write(config.out, results, config_text)
    announce(results, report=config.out / "report.html")
    return results


if __name__ == "__main__":
    hydra_command("evaluate", _evaluate)
