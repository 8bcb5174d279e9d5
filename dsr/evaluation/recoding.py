"""A trained model behind another codec, or at another bit rate. Its network and its HMMs stay as they are."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from dsr.channel import Codec
from dsr.concealment.markov_source import MarkovSource
from dsr.console import track
from dsr.data.corpus import Corpus, Utterance
from dsr.errors import DsrError
from dsr.options import Node, build, checked
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.hmm.server import require_hmm
from dsr.recognizer.hmm.source_model import SourceModel
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.torch_backend import Dequantiser
from dsr.recognizer.model import Recognizer


def recoded(recognizer: Recognizer, options: Node, bit_rate: float | None, corpus: Callable[[], Corpus]) -> Recognizer:
    """Put another codec between the halves of an HMM recogniser.

    Args:
        recognizer: The trained model.
        options: A `codec` section. With no `_target_`, it changes the options of the model's own codec.
        bit_rate: Short for the option of that name.
        corpus: Gives the training and development speech, if the codec has anything to learn.

    Returns:
        The new model, with a contract of its own; or the same one, if the options ask for nothing.
    """
    options = dict(options)
    rates = {options.pop("bit_rate", None), bit_rate} - {None}
    if len(rates) > 1:
        raise DsrError("bit_rate and codec.bit_rate: they differ; give only codec.bit_rate")
    if rates:
        options["bit_rate"] = rates.pop()
    if not options:
        return recognizer
    server = require_hmm(recognizer.server, "codec")
    client = TorchClient.from_spec(recognizer.client.spec)
    backend = server.tables.backend
    old = backend.dequantiser
    codec = _new_codec(recognizer.client, client.codec, options)
    if old.labels:
        raise DsrError("codec: this model's HMMs read its own codec's labels; train another model")

    source = SourceModel()
    if type(codec).fit is not Codec.fit:
        speech = corpus()
        if not speech.train or not speech.dev:
            raise DsrError("codec: it is fitted on training and development speech; give a corpus that has both")
        training = list(_values(recognizer.client, speech.train, codec.fit_hours))
        codec.fit(training, _values(recognizer.client, speech.dev, codec.fit_hours))
        if codec.sparse and server.tables.mixtures is not None:
            top_classes = [codec.encode(values)[:, 0].numpy() for values in training]
            source = SourceModel(plain=[MarkovSource.fit(top_classes, len(codec.sparse.posteriors))])

    new_client = export(replace(client, codec=codec))
    dequantiser = Dequantiser(codec, old.stages, context=old.context).to(backend.device)
    tables = ScoringTables.from_backend(replace(backend, dequantiser=dequantiser), source).on(server.tables.device)
    return Recognizer(new_client, replace(server, contract=new_client.contract, tables=tables))


def _new_codec(client: OnnxClient, own: Codec, options: Node) -> Codec:
    if "_target_" in options:
        sizes = {"inputs": len(client.classes), "streams": client.spec.streams, "frame_ms": client.contract.frame_ms}
        codec = build("codec", options, **sizes)
    elif "bit_rate" in options.keys() - own.options.keys():
        raise DsrError(f"bit_rate={options['bit_rate']}: {own.kind} has one rate only; add codec=runners_up")
    else:
        with checked("codec"):
            codec = type(own)(**own.options | options)
    signal = "posteriors" if client.spec.has_network else "features"
    if signal not in codec.carries or (client.spec.streams > 1 and not codec.carries_streams):
        raise DsrError(f"codec={codec.kind}: it cannot carry this client's {signal}; choose another, such as none")
    return codec.eval()


def _values(client: OnnxClient, utterances: Sequence[Utterance], hours: float) -> Iterator[Tensor]:
    """What the codec is given for the first hours of the utterances, each (frame, value)."""
    samples_left = hours * 3600 * client.sample_rate
    for utterance in track(utterances, "codec"):
        samples = utterance.read(client.sample_rate)
        yield torch.from_numpy(client.values(samples))
        samples_left -= len(samples)
        if samples_left <= 0:
            return
