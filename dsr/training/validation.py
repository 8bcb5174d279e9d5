"""Refuses the combinations of options that make no sense, each with its reason."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dsr.acoustic import AcousticModel, TiedPosteriors
from dsr.channel import Codec, Uncoded
from dsr.errors import DsrError
from dsr.training.config import target_of

if TYPE_CHECKING:
    from dsr.training.components import Components


def check_new_client(plan: Components) -> None:
    assert plan.server
    if plan.config.language_model:
        raise DsrError("language_model: the given server stays as it is; change it with `python -m dsr.export`")
    if not plan.network or plan.server.scorer.torch.acoustic.reads != "posteriors":
        raise DsrError(
            f"server={plan.config.server}: only posteriors make a client replaceable, as features tie the server "
            "to one front end; use an estimator, and a server with tied or fixed posteriors"
        )
    if plan.classes != plan.server.classes:
        raise DsrError(
            f"server={plan.config.server}: it was trained for a client whose classes are not its own HMMs', so it "
            "cannot label frames with them; name the server that this client first came with"
        )


def check_signals(plan: Components, codec: type[Codec]) -> None:
    acoustic: type[AcousticModel] = target_of("acoustic", plan.config.acoustic)
    sends = (
        "the client sends posteriors" if plan.signal == "posteriors" else "a client with no estimator sends features"
    )
    if plan.signal not in codec.carries:
        remedy = "add estimator=none" if plan.signal == "posteriors" else "use codec=split_vq or codec=none"
        raise DsrError(f"codec={codec.kind}: it carries {codec.carries[0]}, but {sends}; {remedy}")
    if acoustic.reads == "labels" and "labels" not in codec.carries:
        raise DsrError(f"acoustic={acoustic.kind}: it reads VQ labels; use estimator=none codec=split_vq")
    if acoustic.reads not in (plan.signal, "labels"):
        remedy = "use acoustic=tied, or estimator=none" if plan.signal == "posteriors" else "use acoustic=gaussian"
        raise DsrError(f"acoustic={acoustic.kind}: it reads {acoustic.reads}, but {sends}; {remedy}")


def check_hmms(plan: Components, acoustic: AcousticModel) -> None:
    config = plan.config
    if config.hmm.method == "gradient" and not list(acoustic.parameters()):
        raise DsrError(f"hmm.method=gradient: acoustic={acoustic.kind} is not trained that way; use baum_welch")
    if config.topology.triphones and config.topology.units != "phones":
        raise DsrError("topology.triphones: whole words have no neighbouring phones; use topology.units=phones")
    if config.topology.triphones and not acoustic.learns_states:
        raise DsrError(
            f"topology=triphone: with acoustic={acoustic.kind} all triphones of a phone would score alike; "
            "use acoustic=tied"
        )
    if plan.class_triphones and config.topology.targets != "state":
        raise DsrError("topology.triphones.as_classes: they are states; add topology.targets=state")


def check_recipe(plan: Components) -> None:
    config = plan.config
    if plan.stride > 1 and plan.signal == "features":
        raise DsrError(f"stride={plan.stride}: only a network's input is stacked; use an estimator, or stride=1")
    acoustic = type(plan.server.scorer.torch.acoustic) if plan.server else target_of("acoustic", config.acoustic)
    if plan.end_to_end and not issubclass(acoustic, TiedPosteriors):
        raise DsrError("end_to_end: it trains a network and tied posteriors; use acoustic=tied, or no such epochs")
    if config.end_to_end.link.mean_loss and not config.end_to_end.channel_epochs:
        raise DsrError("end_to_end.mean_loss: packets are lost in the channel epochs; set end_to_end.channel_epochs")
    if plan.end_to_end and config.end_to_end.utterances_per_update < config.devices * config.nodes:
        raise DsrError("end_to_end.utterances_per_update: each process needs one at least; raise it")
    if config.speech_codec and not isinstance(plan.codec, Uncoded):
        raise DsrError(f"speech_codec={config.speech_codec}: the link then carries audio; add codec=none")


def check_streams(plan: Components) -> None:
    config, merge, bands = plan.config, plan.config.merge, len(plan.frontend.band_sizes)
    if (merge.method != "client" or merge.by_confidence) and (
        bands == 1 or not (plan.has_band_nets or plan.streams > 1)
    ):
        raise DsrError(
            "merge: it needs a network for each of several bands; add frontend=two_bands estimator=band_mlps"
        )
    if plan.streams > 1 and not plan.codec.carries_streams:
        raise DsrError(f"codec={plan.codec.kind}: it carries one stream; use codec=top_n or none, or merge=client")
    if plan.has_band_nets and plan.end_to_end:
        raise DsrError("end_to_end: each band's network learns by itself; leave out those epochs")
    if merge.min_lead_ms is not None and merge.method != "recombination":
        raise DsrError("merge.min_lead_ms: it limits a product graph; use merge=selective")
    if not config.context.directions or plan.server:
        return
    if len(set(config.context.directions)) < len(config.context.directions):
        raise DsrError("context.directions: name each direction once")
    if config.topology.units != "phones":
        raise DsrError("context: a phone recogniser needs phone models; use topology=monophone or triphone")
    if plan.acoustic(plan.spelling.topology).mixture_weights is None:
        raise DsrError(
            "context: states are clustered by weights of components that all share; use acoustic=semi_continuous or "
            "tied, on one stream"
        )
