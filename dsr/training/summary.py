"""Gathers the results of a hybrid recipe's steps."""

from dataclasses import asdict, replace

from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.hmm.server import HmmServer
from dsr.recognizer.model import Recognizer
from dsr.training.core.artifacts import TrainedHmms
from dsr.training.core.outcome import Trained
from dsr.training.hybrid_run import HybridRun
from dsr.training.preparation import Prepared
from dsr.training.steps.estimator import TrainedNetwork, dev_errors
from dsr.training.steps.server import TunedServer


def summarise(
    run: HybridRun,
    data: Prepared,
    client: OnnxClient,
    server: TunedServer | HmmServer,
    network: TrainedNetwork | None,
    hmms: TrainedHmms,
) -> Trained:
    """A server that was kept has not been tuned, and there is no network if the client was kept or sends features."""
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
