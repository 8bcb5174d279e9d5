"""The untrained stages that depend on the classes: network, codec and acoustic model."""

from dataclasses import dataclass, replace

from dsr.acoustic import AcousticModel, MultiStream
from dsr.channel import Codec
from dsr.errors import DsrError
from dsr.estimator import BandMlps, Estimator
from dsr.graph.multiband_options import MultibandOptions
from dsr.graph.topology import Topology
from dsr.options import build, target_of
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.network import UntrainedNetwork
from dsr.training.hybrid.setup import Setup


@dataclass(frozen=True)
class Components:
    """Each constructor gets its options from the config, and the sizes that are named here if it asks for them."""

    setup: Setup
    compiler: GraphCompiler
    network: UntrainedNetwork | None
    classes: tuple[str, ...]
    """The names of the values that the codec is given."""
    streams: int
    codec: Codec

    @classmethod
    def build(cls, setup: Setup, topology: Topology) -> "Components":
        network = _network(setup, topology) if setup.trains_network else None
        streams = 1
        if setup.client:
            classes = setup.client.classes
            streams = setup.client.spec.streams
        elif not network:
            classes = setup.frontend.names
        elif isinstance(network.estimator, BandMlps) and setup.config.merge.method != "client":
            streams = len(setup.frontend.band_sizes)
            classes = tuple(_in_band(band, name) for band in range(streams) for name in topology.classes)
        else:
            classes = topology.classes
        codec = _codec(setup, len(classes), streams)
        return cls(setup, setup.monophones.with_topology(topology), network, classes, streams, codec)

    @property
    def topology(self) -> Topology:
        return self.compiler.topology

    @property
    def has_band_networks(self) -> bool:
        return self.network is not None and isinstance(self.network.estimator, BandMlps)

    @property
    def multiband(self) -> MultibandOptions | None:
        """The options of a graph in which the bands need not keep step."""
        merge = self.setup.config.merge
        if merge.method == "two_level":
            longest_word = merge.longest_word_ms // self.setup.frame_ms
            return MultibandOptions(self.streams, None, None, merge.garbage, longest_word)
        if merge.method == "recombination":
            return MultibandOptions(self.streams, merge.asynchrony)
        return None

    def merged(self, estimator: Estimator) -> Estimator:
        """The trained network with the output that `merge` asks for. All ways to merge share its training."""
        if not self.has_band_networks:
            return estimator
        return estimator.copy(apart=self.streams > 1, by_confidence=self.setup.config.merge.by_confidence)

    def new_acoustic_model(self, topology: Topology) -> AcousticModel:
        config = self.setup.config
        stream_size = len(self.classes) // self.streams
        sent = self.classes[:stream_size]
        wanted = [topology.classes[index] for index in topology.state_classes]
        if self.streams > 1:
            wanted = [_in_band(0, name) for name in wanted]
        if not target_of("acoustic", config.acoustic).learns_states and not set(wanted) <= set(sent):
            raise DsrError("acoustic=fixed: the client does not send this topology's classes; use acoustic=tied")
        model = build(
            "acoustic",
            config.acoustic,
            inputs=stream_size if self.setup.signal == "posteriors" else self.setup.deltas.outputs,
            widths=self.codec.widths,
            states=topology.states,
            pause_states=topology.silence_states,
            state_classes=[sent.index(name) for name in wanted if name in sent],
        )
        if self.streams == 1:
            return model
        models = [model.to_config()] * self.streams
        return MultiStream(models, [stream_size] * self.streams, 0, config.merge.by_confidence)


def _in_band(band: int, name: str) -> str:
    return f"{band + 1}: {name}"


def _network(setup: Setup, topology: Topology) -> UntrainedNetwork:
    network = UntrainedNetwork.from_config(
        setup.config.estimator,
        setup.config.seed,
        inputs=setup.deltas.outputs * setup.stride,
        stacked=setup.stride,
        classes=len(topology.classes),
        band_sizes=setup.frontend.band_sizes,
    )
    if setup.init:
        return replace(network, estimator=setup.init.estimator_for(len(topology.classes), setup.config.seed))
    return network


def _codec(setup: Setup, inputs: int, streams: int) -> Codec:
    if setup.server:
        return setup.server.tables.backend.dequantiser.codec
    if setup.client:
        return Codec.from_spec(setup.client.spec.codec)
    return build("codec", setup.config.codec, inputs=inputs, streams=streams, frame_ms=setup.frame_ms)
