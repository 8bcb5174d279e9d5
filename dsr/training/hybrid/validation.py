"""Refuses wrong options and senseless combinations before any work, each with its reason."""

from collections.abc import Sequence

from dsr.acoustic import AcousticModel, TiedPosteriors
from dsr.channel import Channel, Codec, Uncoded
from dsr.errors import DsrError
from dsr.evaluation.speech_codec import SpeechCodec
from dsr.graph.grammar_compiler import compile_grammar
from dsr.options import target_of
from dsr.recognizer.hmm.server import HmmServer
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.config import TrainConfig
from dsr.training.hybrid.own_stages import check_own_stages
from dsr.training.hybrid.setup import Setup


def validate(setup: Setup) -> None:
    """Build every stage on trial, with the classes that are known before the flat start."""
    if not setup.server:
        _check_signals(setup)
    trial = Components.build(setup, setup.known_topology)
    if setup.server:
        _check_new_client(trial, setup.server)
    else:
        _check_hmms(setup, trial.new_acoustic_model(trial.topology))
    _check_sequence_training(trial)
    _check_link(trial)
    _check_bands(trial)
    check_own_stages(trial)
    if setup.config.context.directions and not setup.server:
        _check_phone_context(trial)
    grammar = setup.grammar  # reading it checks it
    if setup.config.grammar:
        compile_grammar(setup.config.grammar, trial.compiler.lexicon, trial.topology, trial.multiband)
    if trial.multiband:
        trial.multiband.require_tractable(grammar, trial.compiler.lexicon, trial.topology)


def refuse_idle_options(setup: Setup, overrides: Sequence[str]) -> None:
    """Refuse what the command line says of a part that is kept or unused, as every value would give the same model."""
    keys = [override.partition("=")[0].lstrip("+~") for override in overrides]
    for override, key in zip(overrides, keys, strict=True):
        reason = _why_idle(setup, key) or _why_unused(setup.config, key, set(keys))
        if reason:
            raise DsrError(f"{override}: it has no effect, as {reason}")


def _why_idle(setup: Setup, key: str) -> str | None:
    section = key.partition(".")[0]
    if setup.server and section in ("codec", "topology", "acoustic", "hmm", "decoding", "context", "stride"):
        return "server= is kept with its codec, HMMs and search; leave it out"
    if setup.client and section in ("frontend", "estimator", "codec", "stride", "end_to_end"):
        return "client= is kept with its front end, network and codec; leave it out"
    if not setup.init:
        return None
    chooses_training = not setup.keeps_classes and (key == "estimator" or key.startswith("estimator.training"))
    if section in ("frontend", "deltas", "normaliser", "gain_control", "stride", "estimator") and not chooses_training:
        return "init= brings its trained front end and network; leave it out"
    if section == "codec" and not setup.trains_hmms:
        return "init= keeps its codec and HMMs; add keep_hmms=false"
    shapes_hmms = section in ("acoustic", "context") or (key.startswith("topology.") and key != "topology.units")
    if setup.keeps_classes and shapes_hmms:
        return "init= brings its HMMs for this corpus's phones or words; leave it out"
    return None


def _why_unused(config: TrainConfig, key: str, given: set[str]) -> str | None:
    """A part that the command line itself switches off is passed over, so that a sweep can switch it on and off."""
    sequence = config.sequence_training
    epochs = ("end_to_end.epochs", "end_to_end.channel_epochs")
    parts = [  # its options, whether it is used, and the keys that switch it on
        (("end_to_end.channel_", "end_to_end.rate_weight"), sequence.qat_epochs, epochs[1:]),
        (("end_to_end.",), sequence.wanted, epochs),
        (("end_to_end.conditional_loss",), sequence.mean_loss, ("end_to_end.mean_loss",)),
        (("hmm.learning_rate",), config.hmm.method == "gradient", ("hmm.method",)),
        (("context.",), config.context.directions, ("context", "context.directions")),
    ]
    for options, is_used, switches in parts:
        if key.startswith(options) and not is_used and not given.intersection(switches):
            return f"that part is not used; set {switches[0]}, or leave it out"
    return None


def _check_signals(setup: Setup) -> None:
    config = setup.config
    codec: type[Codec]
    codec = type(Codec.from_spec(setup.client.spec.codec)) if setup.client else target_of("codec", config.codec)
    acoustic: type[AcousticModel] = target_of("acoustic", config.acoustic)
    if setup.signal == "posteriors":
        sends = "the client sends posteriors"
        other_codec = "add estimator=none"
        other_acoustic = "use acoustic=tied, or estimator=none"
    else:
        sends = "a client with no estimator sends features"
        other_codec = "use codec=split_vq or codec=none"
        other_acoustic = "use acoustic=gaussian"
    if setup.signal not in codec.carries:
        raise DsrError(f"codec={codec.kind}: it carries {codec.carries[0]}, but {sends}; {other_codec}")
    if acoustic.reads == "labels" and "labels" not in codec.carries:
        raise DsrError(f"acoustic={acoustic.kind}: it reads VQ labels; use estimator=none codec=split_vq")
    if acoustic.reads not in (setup.signal, "labels"):
        raise DsrError(f"acoustic={acoustic.kind}: it reads {acoustic.reads}, but {sends}; {other_acoustic}")


def _check_new_client(trial: Components, server: HmmServer) -> None:
    config = trial.setup.config
    for option in ("language_model", "grammar"):
        if getattr(config, option):
            raise DsrError(f"{option}: the given server stays as it is; change it with `python -m dsr.export`")
    if not trial.network or server.tables.backend.acoustic.reads != "posteriors":
        raise DsrError(
            f"server={config.server}: only posteriors make a client replaceable, as features tie the server "
            "to one front end; use an estimator, and a server with tied or fixed posteriors"
        )
    if trial.classes != server.classes:
        raise DsrError(
            f"server={config.server}: it was trained for a client whose classes are not its own HMMs', so it "
            "cannot label frames with them; name the server that this client first came with"
        )


def _check_hmms(setup: Setup, acoustic: AcousticModel) -> None:
    config = setup.config
    if config.hmm.method == "gradient" and not list(acoustic.parameters()):
        raise DsrError(f"hmm.method=gradient: acoustic={acoustic.kind} is not trained that way; use baum_welch")
    if config.topology.triphones and config.topology.units != "phones":
        raise DsrError("topology.triphones: whole words have no neighbouring phones; use topology.units=phones")
    if config.topology.triphones and not acoustic.learns_states:
        raise DsrError(
            f"topology=triphone: with acoustic={acoustic.kind} all triphones of a phone would score alike; "
            "use acoustic=tied"
        )
    if setup.class_triphones and config.topology.targets != "state":
        raise DsrError("topology.triphones.as_classes: they are states; add topology.targets=state")


def _check_sequence_training(trial: Components) -> None:
    setup = trial.setup
    config = setup.config
    settings = config.sequence_training
    if settings.link.mean_loss and not settings.through_codec:
        raise DsrError("end_to_end.mean_loss: packets are lost in the channel epochs; set end_to_end.channel_epochs")
    if settings.bypass_channel and not settings.qat_epochs:
        raise DsrError("end_to_end.bypass_channel: it concerns the channel epochs; set end_to_end.channel_epochs")
    if not setup.trains_sequence:
        return
    Channel(trial.codec, settings.channel_gradient)  # it refuses an estimator that the codec lacks
    acoustic = type(setup.server.tables.backend.acoustic) if setup.server else target_of("acoustic", config.acoustic)
    if not issubclass(acoustic, TiedPosteriors):
        raise DsrError("end_to_end: it trains a network and tied posteriors; use acoustic=tied, or no such epochs")
    if settings.utterances_per_update < config.devices * config.nodes:
        raise DsrError("end_to_end.utterances_per_update: each process needs one at least; raise it")
    if trial.has_band_networks:
        raise DsrError("end_to_end: each band's network learns by itself; leave out those epochs")


def _check_link(trial: Components) -> None:
    setup = trial.setup
    speech_codec = setup.config.speech_codec
    if setup.stride > 1 and setup.signal == "features":
        raise DsrError(f"stride={setup.stride}: only a network's input is stacked; use an estimator, or stride=1")
    if speech_codec and not isinstance(trial.codec, Uncoded):
        raise DsrError(f"speech_codec={speech_codec}: the link then carries audio; add codec=none")
    if speech_codec:
        SpeechCodec(speech_codec)  # it looks for its programs


def _check_bands(trial: Components) -> None:
    merge = trial.setup.config.merge
    merges = merge.method != "client" or merge.by_confidence
    has_bands = len(trial.setup.frontend.band_sizes) > 1 and (trial.has_band_networks or trial.streams > 1)
    if merges and not has_bands:
        raise DsrError(
            "merge: it needs a network for each of several bands; add frontend=two_bands estimator=band_mlps"
        )
    if trial.streams > 1 and not trial.codec.carries_streams:
        raise DsrError(f"codec={trial.codec.kind}: it carries one stream; use codec=top_n or none, or merge=client")
    triphones = trial.setup.config.topology.triphones
    if trial.multiband and triphones and triphones.across_words:
        raise DsrError("topology.triphones.across_words: this merge keeps each word apart; use merge=frames")
    if merge.min_lead_ms is not None and merge.method != "recombination":
        raise DsrError("merge.min_lead_ms: it limits a product graph; use merge=selective")


def _check_phone_context(trial: Components) -> None:
    config = trial.setup.config
    if len(set(config.context.directions)) < len(config.context.directions):
        raise DsrError("context.directions: name each direction once")
    if config.context.retrain and trial.setup.trains_sequence:
        raise DsrError("context.retrain: new HMMs would undo the sequence training; set it to false")
    if config.topology.units != "phones":
        raise DsrError("context: a phone recogniser needs phone models; use topology=monophone or triphone")
    if trial.new_acoustic_model(trial.topology).mixture_weights is None:
        raise DsrError(
            "context: states are clustered by weights of components that all share; use acoustic=semi_continuous or "
            "tied, on one stream"
        )
