"""Phone context: phone recognisers made of the baseline's HMMs, and a word recogniser that heeds their labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from dsr.acoustic import AcousticModel, MultiStream, PhoneContext, TiedPosteriors
from dsr.acoustic.phone_context import cluster_states
from dsr.graph.graph import TRANSITION_TYPES
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.search.hmm_layer import HmmLayer
from dsr.stage import CausalStage
from dsr.training.core.cache import Step
from dsr.training.core.ragged import FeatureArchive
from dsr.training.hybrid.artifacts import (
    Alignment,
    HmmParameters,
    LikelihoodMetrics,
    TrainedHmms,
    likelihood_curve,
    new_layer,
)
from dsr.training.hybrid.baum_welch import baum_welch, viterbi_pass
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.config import ContextSettings
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.steps.alignment import align

_TRAINING_WEIGHT = 0.5  # of all labels together, as in the paper
_PASSES = 2
_SILENCE_MS = 500
_LONGEST_SEGMENT_MS = 15_000
_LATER_SETTINGS = {"forward_weight", "reversed_weight", "retrain"}


class WithContext(NamedTuple):
    hmms: TrainedHmms
    dequantiser: Dequantiser


@dataclass(frozen=True)
class _Result:
    acoustic: AcousticModel
    context: PhoneContext
    log_likelihoods: list[float]


@dataclass(frozen=True)
class _Retrained:
    parameters: HmmParameters
    curve: list[LikelihoodMetrics]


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
    alignment = align_with_server(run, hmms, symbols, dequantiser)

    def extended(context: PhoneContext) -> Dequantiser:
        return Dequantiser(dequantiser.codec, cast(list[CausalStage], list(dequantiser.stages)), context=context)

    def train(step: Step) -> _Result:
        context = _phone_recognisers(settings, baseline.acoustic, alignment)
        streams = _streams(baseline.acoustic, context, extended(context)(symbols.dev[0]).shape[1], kept=1)
        layer = HmmLayer(streams, baseline.transitions.copy(), run.engine)
        examples = run.examples("train", symbols.train, hmms.compiler, extended(context))
        viterbi_pass(layer, examples, alignment.transitions)
        log_likelihoods = baum_welch(layer.to(run.device), examples, _PASSES, step.name)
        return _Result(streams, context, log_likelihoods)

    inputs = [hmms.key, alignment.frames.key, settings.model_dump(exclude=_LATER_SETTINGS)]
    cached = run.cache.compute_on_all_ranks("phone context", inputs, train)
    result = cached.read(_Result)
    parameters = HmmParameters(result.acoustic, baseline.transitions)
    curves = {"phone context": likelihood_curve(result.log_likelihoods)}
    return WithContext(hmms.trained_on(cached.key, parameters, curves), extended(result.context))


def retrain_word_recogniser(
    run: HybridRun,
    parts: Components,
    trained: WithContext,
    symbols: FeatureArchive,
    alignment: Alignment,
    weights: Sequence[float] | None,
) -> TrainedHmms:
    """New HMMs from `alignment`, all of whose parameters learn under the labels' `weights`, by default the paper's.

    The phone recognisers keep the HMMs that they have.
    """
    hmms, dequantiser = trained
    context = dequantiser.context
    assert context
    topology = hmms.compiler.topology

    def train(step: Step) -> _Retrained:
        streams = _streams(parts.new_acoustic_model(topology), context, dequantiser(symbols.dev[0]).shape[1], kept=0)
        if weights is not None:
            streams.weights.copy_(with_baseline_weight(weights))
        layer = new_layer(streams, topology, run.engine)
        examples = run.examples("train", symbols.train, hmms.compiler, dequantiser)
        viterbi_pass(layer, examples, alignment.transitions)
        log_likelihoods = baum_welch(layer.to(run.device), examples, run.config.hmm.passes, step.name)
        return _Retrained(HmmParameters.of(layer), likelihood_curve(log_likelihoods))

    name = "word recogniser" if weights is None else "word recogniser with tuned weights"
    cached = run.cache.compute_on_all_ranks(name, [hmms.key, alignment.frames.key, weights], train)
    result = cached.read(_Retrained)
    return hmms.trained_on(cached.key, result.parameters, {name: result.curve})


def align_with_server(
    run: HybridRun, hmms: TrainedHmms, symbols: FeatureArchive, dequantiser: Dequantiser
) -> Alignment:
    return align(run, "server alignment", hmms.key, symbols, hmms.compiler, hmms.layer, dequantiser)


def with_baseline_weight(context_weights: Sequence[float]) -> Tensor:
    """The weights of all streams, which sum to one."""
    return torch.tensor([1 - sum(context_weights), *context_weights])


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


def _streams(words: AcousticModel, context: PhoneContext, inputs: int, kept: int) -> MultiStream:
    """The word recogniser's densities, and beside them an untrained model of each direction's labels.

    `inputs` counts a frame's values with the labels.
    """
    labels = context.averaging.shape[1]
    directions = len(context.directions)
    label_models = [TiedPosteriors(labels, words.states, scaled=False).to_config()] * directions
    sizes = [inputs - directions * labels, *[labels] * directions]
    streams = MultiStream([words.to_config(), *label_models], sizes, kept)
    streams.models[0].load_state_dict(words.state_dict())
    streams.weights.copy_(with_baseline_weight([_TRAINING_WEIGHT / directions] * directions))
    return streams
