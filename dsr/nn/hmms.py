"""A server's HMMs as one module: from what was received to a loss, or to words."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from dsr import acoustic
from dsr.channel import Received
from dsr.errors import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.new_words import pronounce
from dsr.graph.limits import MAX_WORDS
from dsr.graph.numerator import numerator_graph
from dsr.graph.topology import Topology, TopologySettings
from dsr.recognizer.hmm.server import require_hmm
from dsr.recognizer.model import ModelName, load_server
from dsr.search.engine import choose_engine
from dsr.search.hmm_layer import HmmLayer
from dsr.search.sequence_loss import sequence_loss

_OWN_CLASS_SHARE = 0.99
_BEAM = 30.0
_MAX_ACTIVE = 5000


class TiedPosteriors(acoustic.TiedPosteriors):
    """Tied posteriors that start as the classic hybrid, with nearly all of each state's weight on one class.

    The recipes' own start flat, which suits Baum-Welch but passes no gradient.

    Args:
        inputs: The number of classes.
        states: The number of states.
        state_classes: Each state's class. By default the classes are dealt out evenly, in order.
    """

    def __init__(self, inputs: int, states: int, state_classes: Sequence[int] | None = None) -> None:
        super().__init__(inputs, states)
        own = torch.arange(states) * inputs // states if state_classes is None else torch.tensor(state_classes)
        weights = _OWN_CLASS_SHARE * nn.functional.one_hot(own, inputs) + (1 - _OWN_CLASS_SHARE) / inputs
        self.logits.data.copy_(weights.log())


class Hmms(nn.Module):
    """HMMs under a loop of words. `for_words` makes new ones, and `from_model` loads trained ones."""

    def __init__(
        self, layer: HmmLayer, classes: int, words: Iterable[str], lexicon: Lexicon, topology: Topology
    ) -> None:
        super().__init__()
        words = sorted(set(words))
        unknown = [word for word in words if not lexicon.variants(word)]
        if unknown or not words:
            raise DsrError(f"words: the lexicon has no {', '.join(unknown[:10]) or 'words'}; give ones that it has")
        self.layer = layer
        self.classes = classes
        self.lexicon = lexicon
        self.topology = topology
        self.grammar = Grammar.word_loop(words)
        self.graph = decoding_graph(self.grammar, lexicon, topology)
        self._entries = set(map(lexicon.find, words))

    @classmethod
    def for_words(
        cls, words: Iterable[str], states: int = 3, lexicon: Lexicon | None = None, engine: str = "builtin"
    ) -> "Hmms":
        """Make HMMs with a class for each state. The network needs `classes` outputs.

        Args:
            words: The vocabulary.
            states: Those of each word or phone. Each takes a frame at least.
            lexicon: The words' phones. With none, each word has an HMM of its own.
            engine: `builtin` or `k2`.
        """
        words = list(words)
        settings = TopologySettings(units="phones" if lexicon else "words", states=states, targets="state")
        lexicon = lexicon or Lexicon.of_whole_words(words)
        units = {unit for word in words for variant in lexicon.variants(word) for unit in variant}
        topology = Topology.create(settings, units)
        tied = TiedPosteriors(len(topology.classes), topology.states, topology.state_classes)
        layer = HmmLayer(tied, acoustic.Transitions(topology.states, list(topology.skips)), choose_engine(engine))
        return cls(layer, len(topology.classes), words, lexicon, topology)

    @classmethod
    def from_model(cls, model: ModelName, words: Iterable[str], engine: str = "builtin") -> "Hmms":
        """Load a model's tied-posterior HMMs, for some `words`. Those that it lacks are pronounced as in a grammar."""
        server = require_hmm(load_server(model, "builtin"), str(model))
        backend = server.tables.backend
        if backend.acoustic.kind != "tied":
            raise DsrError(f"{model}: its HMMs are not tied posteriors of one stream; give a model such as `english`")
        layer = HmmLayer(backend.acoustic, backend.transitions, choose_engine(engine))
        words = list(words)
        lacking = [word for word in words if not server.lexicon.find(word)]
        lexicon = pronounce(lacking, server.lexicon, server.topology, MAX_WORDS).added_to(server.lexicon)
        return cls(layer, len(server.classes), words, lexicon, server.topology)

    def forward(self, received: Tensor | Received, lengths: Sequence[int], transcripts: Sequence[str]) -> Tensor:
        """Compute the lattice-free MMI loss for each frame. It is offset by the loop's cost of each word.

        Args:
            received: Posteriors (batch, frame, class).
            lengths: Each utterance's frames.
            transcripts: Each one's words, with spaces between. An utterance that is too short for them is left out.
        """
        sentences = [transcript.split() for transcript in transcripts]
        for word in (word for sentence in sentences for word in sentence):
            if self.lexicon.find(word) not in self._entries:
                raise DsrError(f"transcripts: {word!r} is not among the HMMs' words; add it to them")
        graphs = [numerator_graph(sentence, self.lexicon, self.topology) for sentence in sentences]
        with torch.enable_grad():  # the occupancies are a gradient, in validation too
            scores = self.layer.scores(received)
            scores = scores if scores.requires_grad else scores.requires_grad_()
            loss, occupancy = sequence_loss(self.layer, scores, lengths, graphs, self.graph)
        if not occupancy.any():
            raise DsrError("every utterance is too short for its transcript; give the HMMs fewer states")
        return loss / occupancy.sum()

    @torch.no_grad()
    def decode(self, received: Tensor | Received, lengths: Sequence[int], scale: float = 1.0) -> list[str]:
        """Find each utterance's best words, from posteriors (batch, frame, class) under an acoustic `scale`."""
        graph = self.graph.weighted(scale * self.layer.transitions().cpu().numpy())
        scores = scale * self.layer.scores(received)
        search = self.layer.engine.decoder(graph, _BEAM, _MAX_ACTIVE)
        paths = search([frames[:length] for frames, length in zip(scores, lengths, strict=True)])
        return [" ".join(self.grammar.words[label] for label in path.labels(graph)) for path in paths]
