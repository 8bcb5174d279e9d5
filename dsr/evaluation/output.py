"""The folder of a run's results."""

import json
from collections.abc import Iterable
from pathlib import Path

from dsr.errors import DsrError
from dsr.evaluation.evaluator import Evaluation
from dsr.scoring.report import Example, render_report
from dsr.scoring.results import Results
from dsr.storage import write_file

_OWN_ENTRIES = ("results.json", "report.html", "config.yaml", "model", "checkpoints", "transcripts")
_EXAMPLE_WORDS = 4  # long enough to show something, and short enough to read


def require_no_result(folder: Path, config: str, overwrite: bool) -> None:
    """Refuse a folder that holds a run, unless that has this very config and stopped before its results."""
    if folder.exists() and not folder.is_dir():
        raise DsrError(f"out={folder}: this is a file; name a folder")
    taken = [name for name in _OWN_ENTRIES if (folder / name).exists()]
    has_same_config = "config.yaml" in taken and (folder / "config.yaml").read_bytes() == config.encode()
    is_unfinished_run = has_same_config and "results.json" not in taken
    if taken and not overwrite and not is_unfinished_run:
        raise DsrError(f"out={folder}: its {taken[0]} would be replaced; choose another folder, or add overwrite=true")


def write_results(folder: Path, evaluation: Evaluation, results: Results, config: str) -> None:
    """results.json comes last: a folder that has it holds a finished run."""
    for name in evaluation.corpus.tests:
        outcomes = [outcome for outcome in evaluation.outcomes if outcome.set == name]
        ids = [outcome.utterance.id for outcome in outcomes]
        references = [" ".join(outcome.reference) for outcome in outcomes]
        hypotheses = [" ".join(outcome.hypothesis) for outcome in outcomes]
        transcripts = [str(outcome.transcript) for outcome in outcomes]
        _write_transcripts(folder / "transcripts" / f"{name}.ref", ids, references)
        _write_transcripts(folder / "transcripts" / f"{name}.hyp", ids, hypotheses)
        if transcripts != hypotheses:
            _write_transcripts(folder / "transcripts" / f"{name}.txt", ids, transcripts)
    write_file(folder / "config.yaml", config)
    write_file(folder / "report.html", render_report(results, _example(evaluation), config))
    write_file(folder / "results.json", json.dumps(results.to_json(), indent=1, ensure_ascii=False) + "\n")


def _write_transcripts(path: Path, ids: Iterable[str], texts: Iterable[str]) -> None:
    write_file(path, "".join(f"{utterance_id}\t{text}\n" for utterance_id, text in zip(ids, texts, strict=True)))


def _example(evaluation: Evaluation) -> Example:
    outcome = min(evaluation.outcomes, key=lambda outcome: abs(len(outcome.reference) - _EXAMPLE_WORDS))
    client = evaluation.client
    samples = outcome.utterance.read(client.sample_rate)
    before = client.values(samples)
    return Example(
        id=outcome.utterance.id,
        reference=outcome.utterance.written,
        hypothesis=outcome.transcript,
        seconds=len(before) * client.contract.frame_ms / 1000,
        classes=client.classes,
        before=before,
        after=client.dequantise(client.symbols(samples)),
    )
