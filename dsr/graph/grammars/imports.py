"""Links a grammar with those that it imports: the built-in one, and grammars or lists beside its own file."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from dsr.errors import DsrError
from dsr.graph.grammars.built_in import BUILT_IN, built_in_rules
from dsr.graph.grammars.rules import SPECIAL_RULES, Expansion, Reference, Rules

_SUFFIXES = (".gram", ".jsgf", ".grammar", ".jsg", ".txt", ".list", "")
_NAME = re.compile(r"[\w -]+(\.[\w -]+)*(\.\*)?")  # with no way to name a parent folder or the root


def link(rules: Rules, read: Callable[[Path], Rules] | None) -> Rules:
    """Resolve every reference, and add the imported rules. Without `read`, no file can be imported."""
    linker = _Linker(rules, read)
    linked = replace(rules, named={}, texts=[], warnings=[])
    for file in linker.files:  # the list grows meanwhile
        linked.named |= file.named | linker.aliases(file)
        linked.texts += file.texts
        linked.warnings += file.warnings
    if not rules.public:
        raise DsrError(f"{rules.path}: no rule is public, so nothing can be said; write `public` before one")
    return linked


class _Linker:
    def __init__(self, rules: Rules, read: Callable[[Path], Rules] | None) -> None:
        self.files = [rules]
        self._read = read

    def aliases(self, file: Rules) -> dict[tuple[Path, str], Expansion]:
        """Map each name that the file uses but does not define to the rule that it stands for."""
        offered: dict[str, set[Reference]] = {}
        for statement in file.imports:
            package = statement.name.rpartition(".")[0]
            for rule in self._public_rules(statement):
                for name in (rule.name, f"{package}.{rule.name}", f"{package.rpartition('.')[2]}.{rule.name}"):
                    offered.setdefault(name, set()).add(rule)

        aliases: dict[tuple[Path, str], Expansion] = {}
        for reference in file.references:
            name = reference.name
            if reference.key in file.named or reference.key in aliases:
                continue
            if name in SPECIAL_RULES:
                aliases[reference.key] = SPECIAL_RULES[name]
                continue
            # A full name needs no import.
            rules = offered.get(name) or (self._public_rules(reference) if "." in name and "*" not in name else ())
            if not rules:
                is_built_in = any(rule.name == name for rule in self._file(BUILT_IN).public)
                remedy = f"add `import <dsr.{name}>;`" if is_built_in else "define it, or import it"
                raise reference.place.error(f"the rule <{name}> is not defined; {remedy}")
            if len(rules) > 1:
                paths = " and ".join(sorted(str(rule.place.path) for rule in rules))
                raise reference.place.error(f"<{name}> is in {paths}; write its grammar's name and a dot before it")
            (aliases[reference.key],) = rules
        return aliases

    def _public_rules(self, statement: Reference) -> list[Reference]:
        """Find what `<grammar.rule>`, `<grammar.*>`, `<list>` or `<list.txt>` names."""
        if not _NAME.fullmatch(statement.name):
            raise statement.place.error(f"<{statement.name}> is no name to import; write <grammar.rule> or <list>")
        grammar, _, name = statement.name.rpartition(".")
        if not grammar or (f".{name}" in _SUFFIXES and self._read and _beside(statement, statement.name)):
            grammar, name = statement.name, "*"
        file = self._file(BUILT_IN if grammar == "dsr" else self._path_of(grammar, statement))
        rules = [rule for rule in file.public if name in ("*", rule.name)]
        if not rules:
            public = ", ".join(f"<{rule.name}>" for rule in file.public[:10]) or "none"
            raise statement.place.error(f"{grammar} has no public rule <{name}>; it has {public}")
        return rules

    def _path_of(self, grammar: str, statement: Reference) -> Path:
        if self._read is None:
            raise statement.place.error(
                f"<{statement.name}> is in another file, and a grammar that is given as text imports only <dsr.*>; "
                "copy the rules into this one, or give the server the grammar's file"
            )
        for stem in (grammar.replace(".", "/"), grammar, grammar.rpartition(".")[2]):
            paths = [path for suffix in _SUFFIXES if (path := _beside(statement, stem + suffix))]
            paths = [path for path in paths if path != statement.place.path]
            if len(paths) > 1:
                raise statement.place.error(f"<{statement.name}> could be in {paths[0]} or {paths[1]}; rename one")
            if paths:
                return paths[0]
        raise statement.place.error(
            f"<{statement.name}> needs {grammar}.gram, {grammar}.jsgf or {grammar}.txt beside this file; put it there"
        )

    def _file(self, path: Path) -> Rules:
        known = next((file for file in self.files if file.path == path), None)
        if known is None:
            known = self._read(path) if self._read and path != BUILT_IN else built_in_rules()
            self.files.append(known)
        return known


def _beside(statement: Reference, name: str) -> Path | None:
    path = statement.place.path.parent / name
    return path if os.path.isfile(path) else None  # noqa: PTH113  (it does not mind a name that is too long)
