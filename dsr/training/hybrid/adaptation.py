"""The recipe of `init=` for a corpus in the model's own phones or words. It needs no flat start."""

from dataclasses import replace

from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.recognizer.model import Recognizer
from dsr.training.core.outcome import Trained
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.preparation import count_too_short
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.setup import Setup
from dsr.training.hybrid.steps.channel import encode_corpus, fit_codec, refit_codec
from dsr.training.hybrid.steps.features import static_features
from dsr.training.hybrid.steps.hmms import adapt_hmms, hmms_of_server
from dsr.training.hybrid.steps.sequence import train_through_codec, train_without_codec
from dsr.training.hybrid.steps.server import build_server


def adapt(run: HybridRun, setup: Setup) -> Trained:
    """With `keep_hmms`, the codec and the HMMs stay too, so the new client also suits the model's own server."""
    init = setup.init
    assert init
    settings = run.config.sequence_training
    if not settings.wanted:
        raise DsrError("init: a model goes on by sequence training; add experiment=adapt, or set end_to_end.epochs")
    log.info("The corpus is in the model's own units, so it keeps its classes.")
    parts = Components.build(setup, init.server.topology)
    static = static_features(run, setup.frontend)
    left_out = count_too_short(run, setup, static)
    client = init.client
    hmms = hmms_of_server(init.server, parts.compiler.lexicon)

    if settings.without_codec:
        client, hmms = train_without_codec(run, setup, client, hmms, static)
    if setup.trains_hmms:
        client = fit_codec(run, replace(client, codec=parts.codec), static)
        symbols = encode_corpus(run, client, static, run.config.hmm.hours)
        hmms = adapt_hmms(run, hmms, symbols, Dequantiser(client.codec))
    if settings.through_codec:
        client, hmms = train_through_codec(run, setup, client, hmms, static)
    if setup.trains_hmms and settings.through_codec:
        client = refit_codec(run, client, parts.codec, static)

    symbols = encode_corpus(run, client, static, run.config.hmm.hours, "final channel")
    tuned = build_server(run, parts, hmms, symbols, Dequantiser(client.codec))
    server = tuned.server
    if not setup.trains_hmms:  # a few minutes say little of how to conceal losses
        server = replace(server, tables=init.server.tables)
    return Trained(
        recognizer=Recognizer(export(client), server.on(run.engine.name, run.config.device)),
        curves=dict(hmms.curves),
        network={"weights": sum(weights.numel() for weights in init.estimator.parameters())},
        left_out=left_out,
        corpus=setup.corpus,
        dev_wer=tuned.dev_wer,
    )
