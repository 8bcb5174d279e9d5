"""The flat start: Gaussian HMMs from transcripts alone, to make the first alignment."""

from dataclasses import dataclass

from dsr.acoustic import GaussianMixtures
from dsr.training.core.cache import Step
from dsr.training.core.ragged import FeatureArchive
from dsr.training.hybrid.artifacts import HmmParameters, TrainedHmms, likelihood_curve, new_layer
from dsr.training.hybrid.baum_welch import baum_welch, baum_welch_pass
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.run import HybridRun

_MIDDLE_OF_SIL = 1


@dataclass(frozen=True)
class _Result:
    parameters: HmmParameters
    log_likelihoods: list[float]


def flat_start(run: HybridRun, features: FeatureArchive, compiler: GraphCompiler) -> TrainedHmms:
    """Train Gaussian HMMs from transcripts alone, always on the builtin engine, so that both share one network."""
    settings = run.config.flat_start
    topology = compiler.topology

    def train(_: Step) -> _Result:
        gaussians = GaussianMixtures(features.train.width, topology.states, topology.silence_states, settings.mixtures)
        layer = new_layer(gaussians, topology)
        count = features.first_hours(settings.hours)
        examples = run.examples("train", features.train, compiler, count=count, flat_start=True)
        log_likelihoods = [
            baum_welch_pass(layer, examples, f"flat start, pass {number + 1}") for number in range(settings.flat_passes)
        ]
        for values in gaussians.buffers():  # `sp` has not been used yet
            values[topology.short_pause[0]] = values[_MIDDLE_OF_SIL]
        examples = run.examples("train", features.train, compiler, count=count)
        log_likelihoods += baum_welch(layer, examples, settings.passes, "bootstrap")
        return _Result(HmmParameters.of(layer), log_likelihoods)

    inputs = [features.key, compiler.key, settings.model_dump(exclude={"realignments"})]
    cached = run.cache.compute_on_all_ranks("bootstrap", inputs, train)
    result = cached.read(_Result)
    return TrainedHmms(cached.key, result.parameters, compiler, {"bootstrap": likelihood_curve(result.log_likelihoods)})
