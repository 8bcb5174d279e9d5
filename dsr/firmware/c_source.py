"""Writes a model's constants as C."""

import json

import numpy as np

from dsr.firmware.structs import Model, Struct

_INTEGERS_PER_LINE = 32
_FLOATS_PER_LINE = 8


def weights_source(model: Model) -> str:
    """The text of dsr_weights.c."""
    definitions = ['/* Written by `python -m dsr.export target=c`. */\n#include "dsr.h"\n']
    initialiser = _initialiser(model, "model", definitions)
    definitions.append(f"const dsr_model dsr_exported_model = {initialiser};\n")
    return "\n".join(definitions)


def _initialiser(struct: Struct, name: str, definitions: list[str]) -> str:
    """Appends to `definitions` all that the struct points to."""
    lines = []
    for member, value in struct.members().items():
        lines.append(f"    .{member} = {_expression(value, f'{name}_{member}', definitions)},\n")
    return "{\n" + "".join(lines) + "}"


def _expression(value: object, name: str, definitions: list[str]) -> str:
    if isinstance(value, np.ndarray):
        definitions.append(_array(value, name))
        return name
    if isinstance(value, Struct):
        initialiser = _initialiser(value, name, definitions)
        definitions.append(f"static const {value.c_name} {name} = {initialiser};\n")
        return f"&{name}"
    if isinstance(value, tuple):
        items = [_initialiser(item, f"{name}_{index}", definitions) for index, item in enumerate(value)]
        definitions.append(f"static const {value[0].c_name} {name}[] = {{{', '.join(items)}}};\n")
        return name
    if isinstance(value, float):
        return _float(value)
    if isinstance(value, int):
        return str(int(value))
    return "NULL" if value is None else json.dumps(value)


def _array(array: np.ndarray, name: str) -> str:
    is_float = array.dtype == np.float32
    numbers = list(map(_float if is_float else str, array.ravel().tolist()))
    per_line = _FLOATS_PER_LINE if is_float else _INTEGERS_PER_LINE
    lines = [",".join(numbers[start : start + per_line]) for start in range(0, len(numbers), per_line)]
    c_type = "float" if is_float else f"{array.dtype}_t"
    size = " * ".join(map(str, array.shape))
    return f"static const {c_type} {name}[{size}] DSR_WORD_ALIGNED = {{\n" + ",\n".join(lines) + "\n};\n"


def _float(value: float) -> str:
    """The shortest literal that gives the same 32 bits.

    >>> _float(0.1), _float(20.0)
    ('1e-01f', '2e+01f')
    """
    return np.format_float_scientific(np.float32(value), trim="-") + "f"
