"""Which HMM states exist, how words are spelled in them, and which network class each belongs to."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal

from pydantic import PositiveInt

from dsr.errors import DsrError
from dsr.graph.decision_tree import EDGE, Node, leaves, node_from_tree, resolve
from dsr.options import Settings
from dsr.storage import Tree

Hmm = tuple[int, ...]
"""States from left to right. Each may stay or advance, and those in `Topology.skips` may also jump."""

SILENCE: Hmm = (0, 1, 2)
_SILENCE_JUMPS = {0: +2, 2: -2}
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


@dataclass(frozen=True)
class Topology:
    """The pauses come first: `sil` has states 0 to 2, and `sp` state 3 unless it shares the middle of `sil`."""

    settings: TopologySettings
    units: dict[str, tuple[Node, ...]]
    """For each word or phone, its states; for triphones, the trees that choose them."""
    classes: tuple[str, ...]
    state_classes: tuple[int, ...]

    @classmethod
    def create(cls, settings: TopologySettings, names: Iterable[str]) -> "Topology":
        """One HMM for each named word or phone."""
        names = sorted(set(names))
        if settings.units == "words" and len(names) > _MAX_WHOLE_WORDS:
            raise DsrError(
                f"topology=whole_word: {len(names)} different words are too many to give each an HMM "
                f"(the limit is {_MAX_WHOLE_WORDS}); use topology=monophone and a lexicon"
            )
        group = {"phone": settings.states, "pseudo_phoneme": _STATES_PER_PSEUDO_PHONEME, "state": 1}[settings.targets]
        numbered = settings.targets != "phone"
        labels = [f"<sil>.{state + 1}" if numbered else "<sil>" for state in SILENCE]
        labels += [] if settings.tie_sp else ["<sp>"]
        units: dict[str, tuple[Node, ...]] = {}
        for name in names:
            units[name] = tuple(range(len(labels), len(labels) + settings.states))
            labels += [f"{name}.{state // group + 1}" if numbered else name for state in range(settings.states)]
        classes = tuple(dict.fromkeys(labels))
        return cls(settings, units, classes, tuple(map(classes.index, labels)))

    @property
    def states(self) -> int:
        return len(self.state_classes)

    @property
    def short_pause(self) -> Hmm:
        return (SILENCE[1],) if self.settings.tie_sp else (len(SILENCE),)

    @property
    def silence_states(self) -> list[int]:
        return sorted({*SILENCE, *self.short_pause})

    @cached_property
    def skips(self) -> dict[int, int]:
        """How far each state that can jump goes. With `skips`, a unit's next state may be left out, its last too."""
        skipping = [node for nodes in self.units.values() for node in nodes[:-1] if self.settings.skips]
        return _SILENCE_JUMPS | {state: +2 for node in skipping for state in leaves(node)}

    @property
    def shortest_unit(self) -> int:
        """In frames."""
        return -(-self.settings.states // 2) if self.settings.skips else self.settings.states

    @property
    def class_units(self) -> list[str]:
        """Each class's word or phone. Both pauses count as one."""
        pauses = {self.state_classes[state] for state in self.silence_states}
        units = self.classes if self.settings.targets == "phone" else [name.rpartition(".")[0] for name in self.classes]
        return ["<sil>" if index in pauses else unit for index, unit in enumerate(units)]

    def hmms_of(self, pronunciation: Sequence[str]) -> tuple[Hmm, ...]:
        neighbours = zip([EDGE, *pronunciation], pronunciation, [*pronunciation[1:], EDGE], strict=False)
        return tuple(tuple(resolve(node, left, right) for node in self.units[unit]) for left, unit, right in neighbours)

    spell = hmms_of  # earlier name
    jumps = property(lambda self: self.skips)  # earlier name
    pause_states = silence_states  # earlier name

    def tied(self, trees: dict[int, Node], parents: Sequence[int]) -> "Topology":
        """Triphones, from a tree for each phone state here, and the state here that each tied state comes from."""
        units = {name: tuple(trees[state] for state in self.hmms_of([name])[0]) for name in self.units}
        return replace(self, units=units, state_classes=tuple(self.state_classes[parent] for parent in parents))

    def with_a_class_for_each_state(self) -> "Topology":
        """A tied state's class is named after its monophone's, as in `AA.1/3`."""
        seen: Counter[int] = Counter()
        names = []
        for index in self.state_classes:
            seen[index] += 1
            names.append(f"{self.classes[index]}/{seen[index]}")
        return replace(self, classes=tuple(names), state_classes=tuple(range(self.states)))

    def to_tree(self) -> Tree:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "settings": self.settings.model_dump()
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> "Topology":
        units = {name: tuple(map(node_from_tree, nodes)) for name, nodes in tree["units"].items()}
        return cls(TopologySettings(**tree["settings"]), units, tuple(tree["classes"]), tuple(tree["state_classes"]))
