"""`python -m dsr.train`: train, export and test a recogniser. configs/train.yaml has the options."""

import logging
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from io import StringIO
from pathlib import Path

from omegaconf import OmegaConf

from dsr import __version__
from dsr.console import log, printable, stopping_on_sigterm
from dsr.errors import DsrError
from dsr.estimator.cpu_kernels import using_bfloat16
from dsr.evaluation.evaluator import evaluate
from dsr.evaluation.output import require_no_result, write_results
from dsr.hydra_main import announce, hydra_command, in_sweep
from dsr.options import Node
from dsr.recognizer.hmm.torch_backend import checked_device
from dsr.recognizer.model import find_half, load_server, save, save_checkpoint
from dsr.scoring.results import TrainingSummary
from dsr.storage import write_file
from dsr.training.core.cache import Cache
from dsr.training.core.distributed import ProcessGroup
from dsr.training.core.recipe import Recipe, Trained
from dsr.training.core.run import Run
from dsr.training.hybrid.config import ALIASES


def _job(options: Node, overrides: list[str]) -> dict[str, object] | None:
    # Not as a decorator: that would hold a generator, and a launcher must pickle this function.
    with stopping_on_sigterm("the same command goes on from the last finished step"), _recorded_messages() as messages:
        return _train(options, overrides, messages)


def _train(options: Node, overrides: list[str], messages: StringIO) -> dict[str, object] | None:
    recipe = Recipe.from_options(options)
    config = recipe.config
    config_text = OmegaConf.to_yaml(options)
    version = _code_version()  # now, as the checkout may move on during a long training
    if in_sweep() and config.devices * config.nodes > 1:
        raise DsrError("devices: each run of a sweep takes one; spread the runs with hydra/launcher=joblib instead")
    require_no_result(config.out, config_text, config.overwrite)

    processes, device = ProcessGroup.launch(checked_device(config.device), config.devices, config.nodes)
    with processes.stopping_quietly(), closing(Cache(config.cache, processes)) as cache:
        corpus = config.load_corpus()
        for note in corpus.notes:
            log.warning("%s", note)
        log.info("Corpus %s, cache %s", corpus.name, config.cache)
        with using_bfloat16(config.trainer.allows_bfloat16):
            trained = recipe.train(config, Run(config, corpus, cache, device, overrides=tuple(overrides)))
    if not processes.is_global_zero:
        return None

    # The model is saved before it is tested, so that a bad test file does not cost it.
    recognizer = trained.recognizer
    require_no_result(config.out, config_text, config.overwrite)  # another run may have ended there meanwhile
    (config.out / "results.json").unlink(missing_ok=True)  # it would speak of the model that is replaced now
    write_file(config.out / "config.yaml", config_text)
    save(config.out / "model", recognizer.client, recognizer.server)
    save_checkpoint(config.out / "checkpoints" / "final.ckpt", recognizer, options)

    evaluation = evaluate(recognizer, trained.corpus or corpus, trained.speech_codec)
    results = evaluation.results(training=_summary(trained, cache, version))
    write_file(config.out / "train.log", "\n".join(map(printable, messages.getvalue().split("\n"))))
    write_results(config.out, evaluation, results, config_text)
    announce(results, model=config.out / "model", report=config.out / "report.html")
    return results.to_json()


def _summary(trained: Trained, cache: Cache, version: str) -> TrainingSummary:
    return TrainingSummary(
        train_seconds=round(sum(step.seconds for step in cache.times.values()), 1),
        dev_wer=trained.dev_wer,
        context_weights=trained.context_weights,
        left_out=trained.left_out,
        network=trained.network,
        stages=cache.times,
        curves={name: [asdict(epoch) for epoch in curve] for name, curve in trained.curves.items()},
        version=version,
    )


@contextmanager
def _recorded_messages() -> Iterator[StringIO]:
    """Keep a copy of the block's messages, each with its time."""
    text = StringIO()
    handler = logging.StreamHandler(text)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.addHandler(handler)
    try:
        yield text
    finally:
        log.removeHandler(handler)


def _code_version() -> str:
    """Give dsr's version, and in a checkout its commit, as in `0.3.0+1a2b3c4-dirty`."""
    root = Path(__file__).parents[1]
    commit = ""
    if (root / ".git").exists() and shutil.which("git"):
        command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
        commit = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.strip()
    return f"{__version__}+{commit}" if commit else __version__


def _implied_experiment(arguments: list[str]) -> list[str]:
    """`init=MODEL` with no experiment takes the one that adapts that kind of model."""
    given = {key: value for key, _, value in (argument.partition("=") for argument in arguments)}
    if given.get("init", "null") == "null" or given.keys() & {"experiment", "recipe"}:
        return []
    model = given["init"].strip("'\"")
    is_dictation = find_half(model, "server") and load_server(model, "builtin").kind == "whisper"
    return ["experiment=adapt_dictation" if is_dictation else "experiment=adapt"]


if __name__ == "__main__":
    hydra_command("train", _job, ALIASES, _implied_experiment)
