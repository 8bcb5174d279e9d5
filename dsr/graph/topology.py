"""The HMM topology: which states exist, which of them a pronunciation takes, and the network class of each."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypedDict

from pydantic import PositiveInt

from dsr.errors import DsrError
from dsr.graph.decision_tree import EDGE, Node, StoredNode, leaves, resolve, restore_node
from dsr.integers import ceil_div
from dsr.options import Settings

Hmm = tuple[int, ...]
"""pdf-ids from left to right. Each state has a self-loop and a forward transition, and some a skip."""

SILENCE: Hmm = (0, 1, 2)
_SILENCE_SKIPS = {0: +2, 2: -2}
_STATES_PER_PSEUDO_PHONEME = 4
_MAX_WHOLE_WORDS = 500


class TopologySettings(Settings):
    units: Literal["words", "phones"]
    states: PositiveInt
    targets: Literal["phone", "pseudo_phoneme", "state"]
    tie_sp: bool = False
    skips: bool = False


class TreeSettings(Settings):
    tied_states: PositiveInt
    min_frames: PositiveInt
    as_classes: bool = False
    across_words: bool = False


class _StoredIfSet(TypedDict, total=False):
    across_words: bool


class StoredTopology(_StoredIfSet):
    settings: Mapping[str, object]
    units: Mapping[str, Sequence[StoredNode]]
    classes: Sequence[str]
    state_classes: Sequence[int]


@dataclass(frozen=True)
class Topology:
    """The HMMs of all units. Silence comes first: `sil` has states 0 to 2, and `sp` state 3 unless it is tied to 1."""

    settings: TopologySettings
    units: dict[str, tuple[Node, ...]]
    """For each word or phone, its states; for triphones, the decision trees that choose them."""
    classes: tuple[str, ...]
    """The names of the network's classes."""
    state_classes: tuple[int, ...]
    """Each state's index into `classes`."""
    across_words: bool = False
    """Whether a word's first phone has the last one of the word before as its left neighbour."""

    @classmethod
    def create(cls, settings: TopologySettings, names: Iterable[str]) -> "Topology":
        """One HMM for each named word or phone."""
        names = sorted(set(names))
        if settings.units == "words" and len(names) > _MAX_WHOLE_WORDS:
            raise DsrError(
                f"topology=whole_word: {len(names)} different words are too many to give each an HMM "
                f"(the limit is {_MAX_WHOLE_WORDS}); use topology=monophone and a lexicon"
            )

        def class_names(unit: str, states: int, states_per_class: int) -> list[str]:
            if settings.targets == "phone":
                return [unit] * states
            return [f"{unit}.{state // states_per_class + 1}" for state in range(states)]

        class_of_state = class_names("<sil>", len(SILENCE), 1)
        if not settings.tie_sp:
            class_of_state.append("<sp>")
        states_per_class = _STATES_PER_PSEUDO_PHONEME if settings.targets == "pseudo_phoneme" else 1
        units: dict[str, tuple[Node, ...]] = {}
        for name in names:
            first_state = len(class_of_state)
            units[name] = tuple(range(first_state, first_state + settings.states))
            class_of_state += class_names(name, settings.states, states_per_class)
        classes = tuple(dict.fromkeys(class_of_state))
        return cls(settings, units, classes, tuple(map(classes.index, class_of_state)))

    @property
    def states(self) -> int:
        return len(self.state_classes)

    @property
    def short_pause(self) -> Hmm:
        """The HMM of `sp`."""
        return (SILENCE[1],) if self.settings.tie_sp else (len(SILENCE),)

    @property
    def silence_states(self) -> list[int]:
        return sorted({*SILENCE, *self.short_pause})

    @cached_property
    def skips(self) -> dict[int, int]:
        """How far each state with a skip transition goes. A unit's next state may be left out, its last too."""
        skips = dict(_SILENCE_SKIPS)
        if self.settings.skips:
            for trees in self.units.values():
                skips |= {state: +2 for tree in trees[:-1] for state in leaves(tree)}
        return skips

    @cached_property
    def unit_numbers(self) -> list[int]:
        """Each state's place among `units`, from 1. Silence has 0."""
        numbers = [0] * self.states
        for number, trees in enumerate(self.units.values(), 1):
            for state in (state for tree in trees for state in leaves(tree)):
                numbers[state] = number
        return numbers

    @property
    def shortest_unit(self) -> int:
        """The fewest frames that a word or phone takes."""
        return ceil_div(self.settings.states, 2) if self.settings.skips else self.settings.states

    @property
    def class_units(self) -> list[str]:
        """Each class's word or phone. `sil` and `sp` count as one."""
        units = list(self.classes)
        if self.settings.targets != "phone":
            units = [name.rpartition(".")[0] for name in units]
        for state in self.silence_states:
            units[self.state_classes[state]] = "<sil>"
        return units

    def hmms_of(self, pronunciation: Sequence[str]) -> tuple[Hmm, ...]:
        """Each unit's HMM between its neighbours in the word."""
        padded = [EDGE, *pronunciation, EDGE]
        return tuple(
            tuple(resolve(tree, left, right) for tree in self.units[unit])
            for left, unit, right in zip(padded, padded[1:], padded[2:], strict=False)
        )

    def tied(self, trees: Mapping[int, Node], parents: Sequence[int], across_words: bool = False) -> "Topology":
        """Triphones, from a decision tree for each monophone state, and the state that each tied state comes from."""
        units = {name: tuple(trees[state] for state in self.hmms_of([name])[0]) for name in self.units}
        state_classes = tuple(self.state_classes[parent] for parent in parents)
        return replace(self, units=units, state_classes=state_classes, across_words=across_words)

    def with_a_class_for_each_state(self) -> "Topology":
        """A tied state's class is named after its monophone's, as in `AA.1/3`."""
        seen: Counter[int] = Counter()
        names = []
        for index in self.state_classes:
            seen[index] += 1
            names.append(f"{self.classes[index]}/{seen[index]}")
        return replace(self, classes=tuple(names), state_classes=tuple(range(self.states)))

    def to_tree(self) -> StoredTopology:
        tree = StoredTopology(
            settings=self.settings.model_dump(),
            units=self.units,
            classes=self.classes,
            state_classes=self.state_classes,
        )
        if self.across_words:
            tree["across_words"] = True
        return tree

    @classmethod
    def from_tree(cls, tree: StoredTopology) -> "Topology":
        return cls(
            settings=TopologySettings.model_validate(tree["settings"]),
            units={name: tuple(map(restore_node, nodes)) for name, nodes in tree["units"].items()},
            classes=tuple(tree["classes"]),
            state_classes=tuple(tree["state_classes"]),
            across_words=tree.get("across_words", False),
        )
