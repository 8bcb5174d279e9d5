"""The stages of training, in order. Each is cached, so a sweep repeats only what its options change."""

from dataclasses import replace

from dsr.channel import Codec, Uncoded
from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.hmm.server import Server
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.recognizer.model import Recognizer
from dsr.search.hmm_layer import HmmLayer
from dsr.stage import CausalStage, Stage
from dsr.storage import Tree, fingerprint
from dsr.training.components import Components
from dsr.training.core.cache import FeatureArchive, identity
from dsr.training.core.graph_compiler import GraphCompiler
from dsr.training.core.run import Run
from dsr.training.steps.alignment import Alignment, bootstrap, layer_to_tree, thinned
from dsr.training.steps.build_server import Hmms, adapted_hmms, new_hmms, transmit, tuned_server
from dsr.training.steps.estimator import train_network, with_own_hmms, with_server
from dsr.training.steps.features import (
    bootstrap_features,
    dynamic_features,
    extract_features,
    static_features,
    through,
    with_decoded_audio,
)
from dsr.training.steps.phone_context import with_phone_context
from dsr.training.steps.sequence import train_jointly
from dsr.training.steps.state_tying import in_context, triphone_classes

_SOURCE_HOURS = 0.25


def train(run: Run) -> tuple[Recognizer, list[Tree], Tree]:
    """The recogniser, its client's torch stages, and what results.json says about its training."""
    plan = Components(run.config, run.corpus)
    if plan.client:
        log.info("The client is kept, with its front end, estimator and codec. Only a server is trained.")
    if plan.server:
        log.info("The server is kept, with its codec, HMMs and words. Only a client is trained.")
    if plan.end_to_end:
        run.corpus = with_decoded_audio(run, plan.frontend.sample_rate)
    static = static_features(run, plan.frontend)
    left_out = _count_left_out(run, plan, static)
    features, dynamics = dynamic_features(run, static, plan.deltas, plan.normaliser, plan.stride)
    alignment = _first_alignment(run, plan, static, features)

    stages: list[CausalStage] = []
    if plan.network:
        realign = (
            with_server(run, features, plan.spelling, plan.server)
            if plan.server
            else with_own_hmms(run, features, plan.spelling)
        )
        estimator, alignment = train_network(run, plan.network, features, alignment, realign)
        stages = [*dynamics, plan.merging(estimator)]
    client = TorchClient(plan.classes, plan.frontend, stages, plan.codec)
    if plan.server:
        client, server = _for_kept_server(run, plan, client, static), plan.server
    else:
        client, server = _with_new_server(run, plan, client, static, dynamics, alignment)
    recognizer = Recognizer(plan.client or export(client), server)
    return (
        recognizer,
        [stage.to_tree() for stage in client.stages],
        {
            "train_seconds": round(sum(stage["seconds"] for stage in run.cache.stages.values()), 1),
            "dev_wer": run.dev_wer,
            "context_weights": run.context_weights,
            "left_out": left_out,
            "network": run.network,
            "stages": run.cache.stages,
            "curves": run.curves,
        },
    )


def _count_left_out(run: Run, plan: Components, static: FeatureArchive) -> int:
    """Among the corpus's own training utterances, which come before their augmented copies."""
    originals = run.utterances["train"][: len(run.corpus.train)]
    lengths = zip(originals, static.train.lengths, strict=False)
    short = [u.id for u, frames in lengths if not plan.spelling.fits(u.words, -(-frames // plan.stride))]
    if len(short) == len(originals):
        raise DsrError("corpus: every training utterance is too short for its transcript; check the audio files")
    if short:
        log.warning(
            "Left out %d utterances that are too short for their transcripts: %s", len(short), " ".join(short[:5])
        )
    return len(short)


def _first_alignment(run: Run, plan: Components, static: FeatureArchive, features: FeatureArchive) -> Alignment:
    """In the states that the network's classes come from, and at its frame rate."""
    cepstra = bootstrap_features(run, plan.frontend, static, features)
    alignment = bootstrap(run, cepstra, plan.monophones.without_skips())
    if plan.class_triphones:
        plan.adopt(triphone_classes(run, cepstra, alignment, plan.monophones, plan.class_triphones))
    if plan.spelling.topology != plan.monophones.topology:
        alignment = in_context(run, alignment, plan.spelling.topology)
    return thinned(run, alignment, plan.spelling.topology, plan.stride)


def _for_kept_server(run: Run, plan: Components, client: TorchClient, static: FeatureArchive) -> TorchClient:
    assert plan.server
    parts, settings = plan.server.scorer.torch, run.config.end_to_end
    tree = layer_to_tree(HmmLayer(parts.acoustic, parts.transitions, run.engine), [])
    hmms = Hmms(fingerprint(tree), tree, GraphCompiler(plan.spelling.lexicon, plan.server.topology))
    for on_channel, epochs in ((False, settings.epochs), (True, settings.channel_epochs)):
        if epochs:
            client, _ = train_jointly(run, plan, client, hmms, static, on_channel)
    return client


def _with_new_server(
    run: Run,
    plan: Components,
    client: TorchClient,
    static: FeatureArchive,
    dynamics: list[CausalStage],
    alignment: Alignment,
) -> tuple[TorchClient, Server]:
    settings, hours, hmms = run.config.end_to_end, run.config.hmm.hours, None
    if plan.end_to_end and settings.epochs:  # with no channel, so that a sweep over codecs shares these epochs
        uncoded = replace(client, codec=Uncoded(len(plan.classes)))
        symbols = transmit(run, uncoded, static, hours, "posteriors")
        hmms = new_hmms(run, plan, symbols, Dequantiser(uncoded.codec), alignment)
        client, hmms = train_jointly(run, plan, client, hmms, static, on_channel=False)

    client = client if plan.client else _with_fitted_codec(run, client, plan.codec, static, "codec")
    reads = plan.acoustic(plan.spelling.topology).reads
    receiver = Dequantiser(client.codec, dynamics if reads == "features" else [], labels=reads == "labels")
    symbols = transmit(run, plan.client or client, static, hours)
    hmms = adapted_hmms(run, hmms, symbols, receiver) if hmms else new_hmms(run, plan, symbols, receiver, alignment)

    if plan.end_to_end and settings.channel_epochs:
        client, hmms = train_jointly(run, plan, client, hmms, static, on_channel=True)
        client = _with_fitted_codec(run, client, plan.codec, static, "final codec")
        symbols, receiver = transmit(run, client, static, _SOURCE_HOURS, "final channel"), Dequantiser(client.codec)
    if run.config.context.directions:
        hmms, receiver = with_phone_context(run, hmms, symbols, receiver)
    return client, tuned_server(run, plan, hmms, symbols, receiver)


def _with_fitted_codec(run: Run, client: TorchClient, codec: Codec, static: FeatureArchive, name: str) -> TorchClient:
    def fit() -> Tree:
        fitted: Codec = Stage.from_tree(codec.to_tree())
        training = (through(client.stages, static.train[index]) for index in range(static.first_hours(codec.fit_hours)))
        # Noisier speech takes more bits, so the rate is met on a development set that is augmented too.
        harder = run.config.augment.draw(replace(run.corpus, train=run.corpus.dev, redraw=None), 1, run.config.seed)
        fitted.fit(
            training, (through(client.stages, extract_features(client.frontend, utterance)) for utterance in harder)
        )
        return fitted.to_tree()

    inputs = [static.key, [stage.to_tree() for stage in client.stages], identity(codec)]
    return replace(client, codec=Stage.from_tree(run.cache.tree(name, inputs, fit)[1]))
