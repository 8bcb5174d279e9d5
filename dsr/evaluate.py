"""`python -m dsr.evaluate model=MODEL corpus=NAME`: test a model. configs/evaluate.yaml has the options."""

from pathlib import Path

from omegaconf import OmegaConf

from dsr.data.speech_codec import SpeechCodecName
from dsr.graph.grammar import Grammar
from dsr.options import Settings, checked
from dsr.recognizer.model import load
from dsr.storage import Tree
from dsr.training.config import Node, build
from dsr.training.entry import announce, hydra_command
from dsr.training.evaluation import Evaluation, require_no_result


class _Config(Settings):
    model: Path
    corpus: Node
    speech_codec: SpeechCodecName | None
    decoding: dict[str, object]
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
    recognizer.server = recognizer.server.with_decoding(**config.decoding)
    grammar = Grammar.from_file(config.rescore) if config.rescore else None
    evaluation = Evaluation(recognizer, build("corpus", config.corpus), config.speech_codec, grammar)
    results = evaluation.results() | {"train_seconds": 0.0}
    evaluation.write(config.out, results, config_text)
    announce(results, report=config.out / "report.html")
    return results


if __name__ == "__main__":
    hydra_command("evaluate", _evaluate)
