"""The two ways to align the corpus again with a trained network."""

from functools import partial

from torch import Tensor

from dsr.acoustic import TiedPosteriors
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.search.hmm_layer import HmmLayer
from dsr.training.core.ragged import FeatureArchive
from dsr.training.hybrid.artifacts import Alignment, TrainedHmms, new_layer
from dsr.training.hybrid.baum_welch import viterbi_pass
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.steps.alignment import align
from dsr.training.hybrid.steps.estimator import Realign, TrainedNetwork
from dsr.training.hybrid.steps.features import apply_stages

_HMM_HOURS = 0.5


def realign_with_own_hmms(run: HybridRun, features: FeatureArchive, compiler: GraphCompiler) -> Realign:
    """Realign with tied posteriors that no codec has touched, so that the network does not depend on the codec."""

    def realign(name: str, network: TrainedNetwork) -> Alignment:
        posteriors = partial(apply_stages, [network.estimator])

        def make_layer() -> HmmLayer:
            layer = new_layer(TiedPosteriors(network.estimator.outputs, compiler.topology.states), compiler.topology)
            examples = run.examples("train", features.train, compiler, posteriors, features.first_hours(_HMM_HOURS))
            viterbi_pass(layer, examples, network.alignment.transitions)
            return layer

        return align(run, name, network.key, features, compiler, make_layer, posteriors)

    return realign


def realign_with_server(
    run: HybridRun, features: FeatureArchive, hmms: TrainedHmms, dequantiser: Dequantiser
) -> Realign:
    """Realign through a server's codec and HMMs, so that the classes come to mean what it expects."""

    def realign(name: str, network: TrainedNetwork) -> Alignment:
        def received(frames: Tensor) -> Tensor:
            symbols = dequantiser.codec.encode(apply_stages([network.estimator], frames))
            return dequantiser(symbols)

        inputs = [network.key, hmms.key, dequantiser, received]
        return align(run, name, inputs, features, hmms.compiler, hmms.layer, received)

    return realign
