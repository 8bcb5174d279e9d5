"""`python -m dsr.train`: train, export and test a recogniser. configs/train.yaml has the options."""

from dataclasses import replace

from omegaconf import OmegaConf

from dsr.console import log
from dsr.data.augment.test_conditions import with_tests
from dsr.data.corpora.splits import CorpusProblems
from dsr.data.corpus import Corpus
from dsr.errors import DsrError
from dsr.evaluation.test_sets import Evaluation, require_no_result
from dsr.hydra_main import announce, hydra_command, in_sweep
from dsr.options import checked
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.torch_backend import checked_device
from dsr.recognizer.model import save
from dsr.search.engine import choose_engine
from dsr.storage import Tree, write_file
from dsr.training import pipeline
from dsr.training.config import TrainConfig, build
from dsr.training.core.cache import Cache
from dsr.training.core.distributed import ProcessGroup
from dsr.training.core.graph_compiler import lexicon_for
from dsr.training.core.run import Run


def _corpus(config: TrainConfig) -> Corpus:
    try:
        corpus = with_tests(build("corpus", config.corpus), config.tests)
    except CorpusProblems as problems:
        lexicon_for(problems.corpus, config.topology, config.lexicon)  # lists the unknown words with the rest
        raise
    for note in corpus.notes:
        log.warning("%s", note)
    return corpus


def _train(options: Tree) -> Tree | None:
    with checked():
        config = TrainConfig(**options)
    if in_sweep() and config.devices * config.nodes > 1:
        raise DsrError("devices: each run of a sweep takes one; spread the runs with hydra/launcher=joblib instead")
    config_text = OmegaConf.to_yaml(options)
    require_no_result(config.out, config_text, config.overwrite)
    team, device = ProcessGroup.assemble(checked_device(config.device), config.devices, config.nodes)
    engine, corpus = choose_engine(config.engine), _corpus(config)
    log.info("Corpus %s, engine %s, cache %s", corpus.name, engine.name, config.cache)

    recognizer, stages, training = pipeline.train(Run(config, corpus, Cache(config.cache, team), engine, device))
    if team.rank:
        return None
    require_no_result(config.out, config_text, config.overwrite)  # another run may have ended there meanwhile
    (config.out / "results.json").unlink(missing_ok=True)  # it would speak of the model that is replaced now
    write_file(config.out / "config.yaml", config_text)
    save(config.out / "model", recognizer.client, recognizer.server)
    recognizer.save_checkpoint(config.out / "checkpoints" / "final.ckpt", stages, options)

    recognizer.server = replace(
        recognizer.server, engine=engine, scorer=ScoringTables(recognizer.server.scorer.tree, config.device)
    )
    evaluation = Evaluation(recognizer, corpus, config.speech_codec)
    results = evaluation.results() | training
    evaluation.write(config.out, results, config_text)
    announce(results, model=config.out / "model", report=config.out / "report.html")
    return results


if __name__ == "__main__":
    hydra_command("train", _train)
