"""Phone context: phone recognisers made of the server's own HMMs, and each state's P(label | state)."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import torch

from dsr.acoustic import AcousticModel, MultiStream, PhoneContext, TiedPosteriors
from dsr.acoustic.phone_context import cluster_states
from dsr.graph.graph import TRANSITION_TYPES
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.search.hmm_layer import HmmLayer
from dsr.stage import CausalStage
from dsr.training.config import ContextSettings
from dsr.training.core.artifacts import Alignment, HmmParameters, TrainedHmms, likelihood_curve
from dsr.training.core.baum_welch import baum_welch, viterbi_pass
from dsr.training.core.cache import Step
from dsr.training.core.ragged import FeatureArchive
from dsr.training.hybrid_run import HybridRun
from dsr.training.steps.alignment import align

_TRAINING_WEIGHT = 0.5  # of all labels together, as in the paper
_PASSES = 2
_SILENCE_MS = 500
_LONGEST_SEGMENT_MS = 15_000


class WithContext(NamedTuple):
    hmms: TrainedHmms
    dequantiser: Dequantiser


@dataclass(frozen=True)
class _Result:
    acoustic: AcousticModel
    context: PhoneContext
    log_likelihoods: list[float]


def add_phone_context(
    run: HybridRun, hmms: TrainedHmms, symbols: FeatureArchive, dequantiser: Dequantiser
) -> WithContext:
    """A stream of labels for each of the config's directions, if it has any.

    The baseline's densities and transitions stay as they are, so that weights of zero give its scores.
    """
    settings = run.config.context
    if not settings.directions:
        return WithContext(hmms, dequantiser)
    baseline = hmms.parameters
    alignment = align(run, "server alignment", hmms.key, symbols, hmms.compiler, hmms.layer, dequantiser)

    def extended(context: PhoneContext) -> Dequantiser:
        return Dequantiser(dequantiser.codec, cast(list[CausalStage], list(dequantiser.stages)), context=context)

    def train(step: Step) -> _Result:
        context = _phone_recognisers(settings, baseline.acoustic, alignment)
        streams = _streams(baseline.acoustic, dequantiser(symbols.dev[0]).shape[1], context)
        layer = HmmLayer(streams, baseline.transitions.copy(), run.engine)
        examples = run.examples("train", symbols.train, hmms.compiler, extended(context))
        viterbi_pass(layer, examples, alignment.transitions)
        log_likelihoods = baum_welch(layer.to(run.device), examples, _PASSES, step.name)
        return _Result(streams, context, log_likelihoods)

    inputs = [hmms.key, alignment.frames.key, settings.model_dump(exclude={"forward_weight", "reversed_weight"})]
    cached = run.cache.compute_on_all_ranks("phone context", inputs, train)
    result = cached.read(_Result)
    parameters = HmmParameters(result.acoustic, baseline.transitions)
    curves = {"phone context": likelihood_curve(result.log_likelihoods)}
    return WithContext(hmms.trained_on(cached.key, parameters, curves), extended(result.context))


def _phone_recognisers(settings: ContextSettings, baseline: AcousticModel, alignment: Alignment) -> PhoneContext:
    """Their language model is the alignment's bigram of states."""
    weights = baseline.mixture_weights
    assert weights is not None  # validation has seen to it
    paths = [alignment.transitions(index).numpy() // TRANSITION_TYPES for index in alignment.aligned("train")]
    pairs, counts = np.unique(np.hstack([[path[:-1], path[1:]] for path in paths]), axis=1, return_counts=True)
    frame_ms = alignment.frames.frame_ms
    context = PhoneContext(
        acoustic=baseline.to_config(),
        labels=cluster_states(weights.detach().double().numpy(), alignment.topology.silence_states, settings.clusters),
        steps=len(counts),
        directions=settings.directions,
        scale=settings.scale,
        pause_frames=round(_SILENCE_MS / frame_ms),
        longest_frames=round(_LONGEST_SEGMENT_MS / frame_ms),
    )
    context.acoustic.load_state_dict(baseline.state_dict())
    context.pairs.copy_(torch.from_numpy(pairs))
    context.counts.copy_(torch.from_numpy(counts))
    return context


def _streams(baseline: AcousticModel, baseline_inputs: int, context: PhoneContext) -> MultiStream:
    """The baseline, frozen, and beside it an untrained model of each direction's labels."""
    labels = context.averaging.shape[1]
    directions = len(context.directions)
    label_models = [TiedPosteriors(labels, baseline.states, scaled=False).to_config()] * directions
    streams = MultiStream([baseline.to_config(), *label_models], [baseline_inputs, *[labels] * directions], kept=1)
    streams.models[0].load_state_dict(baseline.state_dict())
    label_weights = [_TRAINING_WEIGHT / directions] * directions
    streams.weights.copy_(torch.tensor([1 - _TRAINING_WEIGHT, *label_weights]))
    return streams
