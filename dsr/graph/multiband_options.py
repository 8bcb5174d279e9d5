"""How far the bands of a multi-band graph may drift apart, and how large such a graph may be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsr.errors import DsrError
from dsr.graph.acceptor import BACKOFF, Acceptor
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import Topology

MAX_PRODUCT_ARCS = 2_000_000
MAX_TWO_LEVEL_STATES = 5_000


@dataclass(frozen=True)
class MultibandOptions:
    """The options of a graph whose bands meet only at word boundaries (Mirghafori and Morgan)."""

    bands: int
    asynchrony: int | None
    """The most states between two bands. None sets no limit, and takes the two-level search."""
    leads: Sequence[Sequence[int]] | None = None
    """The permitted asynchronous transitions, each (state, next state, band, other band). None permits all."""
    garbage: int | None = None
    """The two-level search keeps the word matches that reach the mean of this many best ones. None keeps all."""
    longest_frames: int = 200
    """The longest word or silence of the two-level search."""

    def require_tractable(self, grammar: Acceptor, lexicon: Lexicon, topology: Topology) -> None:
        """Refuse a graph past the limits, by an upper estimate that takes no time."""
        word_units = np.array([sum(map(len, lexicon.variants(word))) for word in grammar.words])
        word_states = topology.settings.states * word_units
        if self.asynchrony is None:
            if word_states.sum() > MAX_TWO_LEVEL_STATES:
                raise DsrError(
                    f"merge=two_level: the words have {word_states.sum()} states, and the limit is "
                    f"{MAX_TWO_LEVEL_STATES}; use fewer words, or merge=frames"
                )
            return

        # A word's model is copied for each node that the word leads to.
        word_arcs = np.stack([grammar.word, grammar.target])[:, grammar.word != BACKOFF]
        copied_words = np.unique(word_arcs, axis=1)[0]
        tuples_per_state = (self.asynchrony + 1) ** self.bands - self.asynchrony**self.bands
        nodes = int(word_states[copied_words].sum()) * tuples_per_state + len(grammar.word)
        arcs_per_node = 3 if topology.settings.skips else 2
        if self.asynchrony:
            arcs_per_node **= self.bands
        arcs = nodes * arcs_per_node
        if arcs > MAX_PRODUCT_ARCS:
            raise DsrError(
                f"merge.asynchrony={self.asynchrony}: the product of {self.bands} bands would have about {arcs:,} "
                f"arcs, and the limit is {MAX_PRODUCT_ARCS:,}; use less asynchrony, fewer words, or merge=two_level"
            )
