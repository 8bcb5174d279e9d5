"""Sequence training of the network and the HMMs together, with no codec or through it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from dsr.channel import Channel, Codec
from dsr.channel.layer import learning_weights
from dsr.graph.decoding import decoding_graph
from dsr.graph.denominator import phone_lm_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import Graph
from dsr.recognizer.client.torch_client import TorchClient
from dsr.stage import CausalStage
from dsr.training.core.cache import Step
from dsr.training.core.ragged import FeatureArchive
from dsr.training.core.trainer import fit
from dsr.training.hybrid.artifacts import HmmParameters, TrainedHmms
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.modules.sequence import SequenceMetrics, SequenceModule, SequenceTask
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.setup import Setup

_SMALL_GRAMMAR_ARCS = 1000
_QAT_SETTINGS = {
    "qat_epochs",
    "channel_gradient",
    "qat_share",
    "qat_learning_rate",
    "rate_weight",
    "mean_loss",
    "conditional_loss",
}


class SequenceTrained(NamedTuple):
    client: TorchClient
    hmms: TrainedHmms


@dataclass(frozen=True)
class _Phase:
    name: str
    curve_name: str
    codec: Codec | None
    first_epoch: int
    epochs: int
    learning_rate: float


@dataclass(frozen=True)
class _Result:
    estimator: CausalStage
    parameters: HmmParameters
    curve: list[SequenceMetrics]
    codec: Codec | None


def train_without_codec(
    run: HybridRun, setup: Setup, client: TorchClient, hmms: TrainedHmms, static: FeatureArchive
) -> SequenceTrained:
    settings = run.config.sequence_training
    phase = _Phase(
        name="end to end",
        curve_name="end to end",
        codec=None,
        first_epoch=0,
        epochs=settings.epochs,
        learning_rate=settings.learning_rate,
    )
    return _train(run, setup, client, hmms, static, phase)


def train_through_codec(
    run: HybridRun, setup: Setup, client: TorchClient, hmms: TrainedHmms, static: FeatureArchive
) -> SequenceTrained:
    """Quantisation-aware fine-tuning. A codec's weights learn too, unless the server is kept."""
    settings = run.config.sequence_training
    phase = _Phase(
        name="end to end on the channel",
        curve_name="on the channel",
        codec=client.codec,
        first_epoch=settings.epochs,
        epochs=settings.qat_epochs,
        learning_rate=settings.qat_learning_rate,
    )
    return _train(run, setup, client, hmms, static, phase)


def denominator_graph(transcripts: list[tuple[str, ...]], grammar: Grammar, compiler: GraphCompiler) -> Graph:
    """The decoding graph itself, if it is small and holds the transcripts' words. Otherwise a phone language model."""
    lexicon = compiler.lexicon
    training_words = {lexicon.find(word) for words in transcripts for word in words}
    grammar_words = {lexicon.find(word) for word in grammar.words}
    if len(grammar.word) <= _SMALL_GRAMMAR_ARCS and training_words <= grammar_words:
        return decoding_graph(grammar, lexicon, compiler.topology)
    return phone_lm_graph(transcripts, lexicon, compiler.topology)


def _train(
    run: HybridRun, setup: Setup, client: TorchClient, hmms: TrainedHmms, static: FeatureArchive, phase: _Phase
) -> SequenceTrained:
    settings = run.config.sequence_training
    trains_hmms = setup.trains_hmms

    def train(step: Step) -> _Result:
        denominator = None
        if settings.criterion == "mmi":
            transcripts = [utterance.words for utterance in run.corpus.train]
            denominator = denominator_graph(transcripts, setup.grammar, hmms.compiler)
        codec = phase.codec.copy().to(run.device) if phase.codec else None
        learning = learning_weights(codec, len(client.classes)) if codec and trains_hmms else []
        task = SequenceTask(
            name=phase.name,
            frontend=client.frontend,
            dev_features=static.dev,
            stride=setup.stride,
            compiler=hmms.compiler,
            denominator=denominator,
            channel=Channel(codec, settings.channel_gradient) if codec else None,
            codec_weights=[codec.get_parameter(name) for name in learning] if codec else [],
            first_epoch=phase.first_epoch,
            learning_rate=phase.learning_rate,
            trains_hmms=trains_hmms,
        )
        module = SequenceModule(run, task, [stage.copy() for stage in client.stages], hmms.layer(run.engine))
        fit(module, phase.epochs, run, step)
        return _Result(module.estimator, HmmParameters.of(module.layer), module.curve, codec if learning else None)

    model = [client.stages, phase.codec, hmms.key, trains_hmms]
    data = [static.key, setup.grammar.to_tree()]
    options = settings if phase.codec else settings.model_dump(exclude=_QAT_SETTINGS)
    inputs = [model, data, options, run.config.trainer.cache_inputs, run.engine.name, run.config.seed]
    cached = run.cache.compute_on_all_ranks(phase.name, inputs, train)
    result = cached.read(_Result)
    return SequenceTrained(
        client=replace(client, stages=[*client.stages[:-1], result.estimator], codec=result.codec or client.codec),
        hmms=hmms.trained_on(cached.key, result.parameters, {phase.curve_name: result.curve}),
    )
