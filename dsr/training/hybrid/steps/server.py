"""Assembling the server from its trained parts, and tuning and calibrating it on the development set."""

from dataclasses import dataclass, replace
from typing import cast

import torch

from dsr.acoustic import MultiStream
from dsr.console import log
from dsr.recognizer.hmm.calibrate import calibrated
from dsr.recognizer.hmm.calibration import Calibration
from dsr.recognizer.hmm.server import HmmServer
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.torch_backend import Dequantiser, TorchBackend
from dsr.training.core.ragged import FeatureArchive
from dsr.training.hybrid.artifacts import TrainedHmms
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.steps.graph import compile_graph
from dsr.training.hybrid.steps.phone_context import with_baseline_weight
from dsr.training.hybrid.steps.source_model import fit_source_model
from dsr.training.hybrid.steps.tuning import Scores, Tuning, starting_point, tune
from dsr.wire.stream import Contract


@dataclass(frozen=True)
class TunedServer:
    server: HmmServer
    dev_wer: float
    context_weights: dict[str, float]


@dataclass(frozen=True)
class _Calibrated:
    calibration: Calibration | None


def build_server(
    run: HybridRun, parts: Components, hmms: TrainedHmms, symbols: FeatureArchive, dequantiser: Dequantiser
) -> TunedServer:
    config = run.config
    setup = parts.setup
    layer = hmms.layer()
    backend = TorchBackend(dequantiser, layer.acoustic, layer.transitions)
    compiled = compile_graph(run, parts, hmms, symbols, backend)
    source = fit_source_model(run, symbols, backend)
    scale = config.sequence_training.acoustic_scale if setup.trains_sequence else layer.acoustic.typical_scale
    server = HmmServer(
        contract=Contract.between(parts.classes, dequantiser.codec.name, setup.frame_ms),
        classes=parts.classes,
        tables=ScoringTables.from_backend(backend, source),
        topology=hmms.compiler.topology,
        lexicon=hmms.compiler.lexicon,
        grammar=setup.grammar,
        graph=compiled.graph,
        decoding=starting_point(config.decoding, scale),
        calibration=setup.init.server.calibration if setup.init and not setup.trains_hmms else None,
    )
    if config.grammar:
        server = server.with_decoding(grammar=config.grammar)

    def search() -> Tuning:
        references = [utterance.words for utterance in run.corpus.dev]
        return tune(server, config.decoding, config.context.weights, _dev_scores(server, backend, symbols), references)

    inputs = [hmms.key, symbols.key, compiled.key, config.decoding, config.context.weights]
    if config.grammar:
        inputs.append(server.grammar.to_tree())
    tuning = run.cache.compute("tuning", inputs, search)
    best = tuning.read(Tuning)
    log.info(
        f"tuning: {best.wer:.2f}% WER on the development set at acoustic scale {best.decoding.acoustic_scale:.3g} "
        f"and insertion penalty {best.decoding.insertion_penalty:.3g}"
    )
    context_weights: dict[str, float] = dict(zip(config.context.directions, best.stream_weights, strict=True))
    if context_weights:
        log.info("tuning: context weights %s", context_weights)
        cast(MultiStream, backend.acoustic).weights.copy_(with_baseline_weight(best.stream_weights))
        server = replace(server, tables=ScoringTables.from_backend(backend, source))
    server = _calibrate(run, replace(server, decoding=best.decoding), symbols, tuning.key)
    return TunedServer(server, round(best.wer, 2), context_weights)


def _calibrate(run: HybridRun, server: HmmServer, symbols: FeatureArchive, server_key: str) -> HmmServer:
    """The server with its confidences calibrated, unless the development set is too small for that."""

    def fit() -> _Calibrated:
        sent = [utterance.long().numpy() for utterance in symbols.dev]
        references = [utterance.words for utterance in run.corpus.dev]
        return _Calibrated(calibrated(server, sent, references).calibration)

    result = run.cache.compute("calibration", server_key, fit).read(_Calibrated)
    return replace(server, calibration=result.calibration)


@torch.no_grad()
def _dev_scores(server: HmmServer, backend: TorchBackend, symbols: FeatureArchive) -> Scores:
    if not backend.dequantiser.context:
        return lambda _: [server.graph.emissions(backend.scores(sent, server.by_band)) for sent in symbols.dev]
    acoustic = cast(MultiStream, backend.acoustic)
    by_stream = [acoustic.unweighted(backend.dequantiser(sent)[None])[0] for sent in symbols.dev]
    return lambda weights: [(scores * with_baseline_weight(weights)[:, None]).sum(dim=1) for scores in by_stream]
