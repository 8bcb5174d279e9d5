"""The context stage: phone recognisers made of the server's own HMMs, and each state's P(label | state)."""

from typing import Any

import numpy as np
import torch

from dsr.acoustic import MultiStream, PhoneContext, TiedPosteriors
from dsr.acoustic.phone_context import clustered
from dsr.graph.graph import MOVES
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.search.hmm_layer import HmmLayer
from dsr.stage import Stage
from dsr.storage import Tree
from dsr.training.core.baum_welch import baum_welch
from dsr.training.core.cache import FeatureArchive, identity
from dsr.training.core.run import Run
from dsr.training.steps.alignment import Alignment, align, layer_from_tree, layer_to_tree
from dsr.training.steps.build_server import Hmms
from dsr.training.steps.hmms import start_from_alignment

_TRAINING_WEIGHT = 0.5  # of all labels together, as in the paper
_PASSES = 2
_PAUSE_MS, _LONGEST_SEGMENT_MS = 500, 15_000


def with_phone_context(
    run: Run, hmms: Hmms, symbols: FeatureArchive, receiver: Dequantiser
) -> tuple[Hmms, Dequantiser]:
    """The baseline's densities and transitions stay as they are, so that weights of zero give its scores."""
    base = layer_from_tree(hmms.tree, run.engine)
    alignment = align(run, "server alignment", hmms.key, symbols, hmms.spelling, lambda: base, receiver)

    def extended(context: PhoneContext) -> Dequantiser:
        return Dequantiser(receiver.codec, list[Any](receiver.stages), context=context)

    def train() -> Tree:
        context = _phone_recognisers(run, base, alignment)
        labels, count = context.averaging.shape[1], len(context.directions)
        tied = TiedPosteriors(labels, base.acoustic.states, scaled=False)
        sizes = [receiver(symbols.dev[0]).shape[1], *[labels] * count]
        streams = MultiStream([base.acoustic.blueprint, *[tied.blueprint] * count], sizes, kept=1)
        streams.models[0].load_state_dict(base.acoustic.state_dict())
        streams.weights.copy_(torch.tensor([1 - _TRAINING_WEIGHT, *[_TRAINING_WEIGHT / count] * count]))
        layer = HmmLayer(streams, Stage.from_tree(hmms.tree["transitions"]), run.engine)
        examples = run.examples("train", symbols.train, hmms.spelling, extended(context))
        start_from_alignment(layer, examples, alignment.transitions)
        tree = layer_to_tree(layer, baum_welch(layer.to(run.device), examples, _PASSES, "phone context"))
        return tree | {"transitions": hmms.tree["transitions"], "context": context.to_tree()}

    settings = run.config.context.model_dump(exclude={"forward_weight", "reversed_weight"})
    key, tree = run.cache.tree(
        "phone context", [hmms.key, symbols.key, settings, identity(PhoneContext)], train, together=True
    )
    run.curves["phone context"] = tree["curve"]
    return Hmms(key, tree, hmms.spelling), extended(Stage.from_tree(tree["context"]))


def _phone_recognisers(run: Run, base: HmmLayer, alignment: Alignment) -> PhoneContext:
    settings, weights, frame_ms = run.config.context, base.acoustic.mixture_weights, alignment.frames.frame_ms
    assert weights is not None  # the plan has checked it
    paths = [alignment.transitions(index).numpy() // MOVES for index in alignment.aligned("train")]
    pairs, counts = np.unique(np.hstack([[path[:-1], path[1:]] for path in paths]), axis=1, return_counts=True)
    context = PhoneContext(
        acoustic=base.acoustic.blueprint,
        labels=clustered(weights.detach().double().numpy(), alignment.topology.pause_states, settings.clusters),
        steps=len(counts),
        directions=settings.directions,
        scale=settings.scale,
        pause_frames=round(_PAUSE_MS / frame_ms),
        longest_frames=round(_LONGEST_SEGMENT_MS / frame_ms),
    )
    context.acoustic.load_state_dict(base.acoustic.state_dict())
    context.pairs.copy_(torch.from_numpy(pairs))
    context.counts.copy_(torch.from_numpy(counts))
    return context
