"""The hybrid recipes: a network's posteriors, or features, go through a codec into HMMs.

Each recipe is a list of steps. Every step is cached, so a sweep repeats only what its options change.
"""

from dataclasses import asdict, replace

from dsr.channel import Uncoded
from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.hmm.server import HmmServer
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.recognizer.model import Recognizer
from dsr.training.core.ragged import FeatureArchive
from dsr.training.core.recipe import Trained
from dsr.training.core.run import Run
from dsr.training.hybrid.artifacts import Alignment, TrainedHmms
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.config import TrainConfig
from dsr.training.hybrid.preparation import Prepared, begin, count_too_short, prepare
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.setup import Setup
from dsr.training.hybrid.steps.channel import encode_corpus, fit_codec, refit_codec
from dsr.training.hybrid.steps.estimator import TrainedNetwork, dev_errors, train_network
from dsr.training.hybrid.steps.features import static_features
from dsr.training.hybrid.steps.hmms import adapt_hmms, hmms_of_server, train_hmms
from dsr.training.hybrid.steps.phone_context import add_phone_context, align_with_server, retrain_word_recogniser
from dsr.training.hybrid.steps.realignment import realign_with_own_hmms, realign_with_server
from dsr.training.hybrid.steps.sequence import train_through_codec, train_without_codec
from dsr.training.hybrid.steps.server import TunedServer, build_server

_SOURCE_MODEL_HOURS = 0.25


def train(config: TrainConfig, shared: Run) -> Trained:
    """Extract features, align them from a flat start, and follow the recipe that the config calls for."""
    run, setup = begin(config, shared)
    if setup.keeps_classes:
        return adapt(run, setup)
    data = prepare(run, setup)
    if setup.server:
        return train_client_for(setup.server, run, data)
    if setup.client:
        return train_server_for(setup.client, run, data)
    if setup.trains_sequence:
        return train_sequence(run, data)
    return train_hybrid(run, data)


def train_hybrid(run: HybridRun, data: Prepared) -> Trained:
    """The papers' system: a network trained on frames (or none), a codec, and HMMs trained on what it delivers."""
    parts = data.components
    network = None
    if parts.network:
        realign = realign_with_own_hmms(run, data.features, parts.compiler)
        network = train_network(run, parts.network, data.features, data.alignment, realign)
    alignment = network.alignment if network else data.alignment

    client = fit_codec(run, data.client(network), data.static)
    dequantiser = data.dequantiser(client.codec)
    symbols = encode_corpus(run, client, data.static, run.config.hmm.hours)
    hmms, server = _train_server(run, parts, symbols, dequantiser, alignment)
    return _summarise(run, data, export(client), server, network, hmms)


def train_sequence(run: HybridRun, data: Prepared) -> Trained:
    """A network and HMMs trained together (LF-MMI): first with no codec, and then through it."""
    parts = data.components
    settings = run.config.sequence_training
    hours = run.config.hmm.hours
    assert parts.network  # validation has seen to it
    realign = realign_with_own_hmms(run, data.features, parts.compiler)
    network = train_network(run, parts.network, data.features, data.alignment, realign)
    client = data.client(network)

    hmms = None
    if settings.without_codec:  # no codec has a part in these, so a sweep over codecs shares them
        uncoded = replace(client, codec=Uncoded(len(parts.classes)))
        posteriors = encode_corpus(run, uncoded, data.static, hours, "posteriors")
        hmms = train_hmms(run, parts, posteriors, Dequantiser(uncoded.codec), network.alignment)
        client, hmms = train_without_codec(run, parts.setup, client, hmms, data.static)

    client = fit_codec(run, client, data.static)
    symbols = encode_corpus(run, client, data.static, hours)
    if hmms:
        hmms = adapt_hmms(run, hmms, symbols, Dequantiser(client.codec))
    else:
        hmms = train_hmms(run, parts, symbols, Dequantiser(client.codec), network.alignment)

    if settings.through_codec:
        client, hmms = train_through_codec(run, parts.setup, client, hmms, data.static)
        client = refit_codec(run, client, parts.codec, data.static)
        symbols = encode_corpus(run, client, data.static, _SOURCE_MODEL_HOURS, "final channel")

    hmms, dequantiser = add_phone_context(run, hmms, symbols, Dequantiser(client.codec))
    server = build_server(run, parts, hmms, symbols, dequantiser)
    return _summarise(run, data, export(client), server, network, hmms)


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


def train_client_for(server: HmmServer, run: HybridRun, data: Prepared) -> Trained:
    """A new client for a server that stays as it is."""
    log.info("The server is kept, with its codec, HMMs and words. Only a client is trained.")
    parts = data.components
    settings = run.config.sequence_training
    assert parts.network  # validation has seen to it
    hmms = hmms_of_server(server, parts.compiler.lexicon)
    realign = realign_with_server(run, data.features, hmms, server.tables.backend.dequantiser)
    network = train_network(run, parts.network, data.features, data.alignment, realign)
    client = data.client(network)
    if settings.without_codec:
        client, hmms = train_without_codec(run, parts.setup, client, hmms, data.static)
    if settings.through_codec:
        client, hmms = train_through_codec(run, parts.setup, client, hmms, data.static)
    return _summarise(run, data, export(client), server, network, hmms)


def train_server_for(client: OnnxClient, run: HybridRun, data: Prepared) -> Trained:
    """A new server for clients that are already in the field."""
    log.info("The client is kept, with its front end, estimator and codec. Only a server is trained.")
    parts = data.components
    dequantiser = data.dequantiser(parts.codec)
    symbols = encode_corpus(run, client, data.static, run.config.hmm.hours)
    hmms, server = _train_server(run, parts, symbols, dequantiser, data.alignment)
    return _summarise(run, data, client, server, None, hmms)


def _train_server(
    run: HybridRun, parts: Components, symbols: FeatureArchive, dequantiser: Dequantiser, alignment: Alignment
) -> tuple[TrainedHmms, TunedServer]:
    """HMMs on what the channel delivers, with any phone context, and the tuned server that they make."""
    baseline = train_hmms(run, parts, symbols, dequantiser, alignment)
    trained = add_phone_context(run, baseline, symbols, dequantiser)
    if not (run.config.context.directions and run.config.context.retrain):
        return trained.hmms, build_server(run, parts, trained.hmms, symbols, trained.dequantiser)

    if parts.setup.server_triphones:  # the first alignment is in monophones
        alignment = align_with_server(run, baseline, symbols, dequantiser)
    first = retrain_word_recogniser(run, parts, trained, symbols, alignment, weights=None)
    tuned = build_server(run, parts, first, symbols, trained.dequantiser).context_weights
    hmms = retrain_word_recogniser(run, parts, trained, symbols, alignment, list(tuned.values()))
    return hmms, build_server(run, parts, hmms, symbols, trained.dequantiser)


def _summarise(
    run: HybridRun,
    data: Prepared,
    client: OnnxClient,
    server: TunedServer | HmmServer,
    network: TrainedNetwork | None,
    hmms: TrainedHmms,
) -> Trained:
    """Gather the steps' results. A kept server is not tuned, and a kept client or one of features has no `network`."""
    curves = dict(data.flat_start.curves)
    network_metrics = {}
    if network:
        curves["estimator"] = network.curve
        network_metrics = asdict(network.best) | {"weights": network.weight_count}
        # A network's own realignment flatters it. The flat start's alignment is the same for all networks.
        shared = dev_errors(network.estimator, data.features, data.alignment)
        network_metrics |= {f"flat_start_{name}": value for name, value in shared.items()}
    curves |= hmms.curves

    decoder = server.server if isinstance(server, TunedServer) else server
    trained = Trained(
        recognizer=Recognizer(client, decoder.on(run.engine.name, run.config.device)),
        curves=curves,
        network=network_metrics,
        left_out=data.left_out,
        speech_codec=run.config.speech_codec,
        corpus=data.components.setup.corpus,
    )
    if isinstance(server, TunedServer):
        return replace(trained, dev_wer=server.dev_wer, context_weights=server.context_weights)
    return trained
