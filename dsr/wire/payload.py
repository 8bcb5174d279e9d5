"""The registry of payload layouts. A model stores its layout, so that neither half needs torch to apply it."""

from dataclasses import fields, is_dataclass

from dsr.errors import DsrError
from dsr.plugins import PLUGIN_REMEDY, load_plugins
from dsr.storage import Tree
from dsr.wire.base import Payload
from dsr.wire.entropy_payload import EntropyPayload
from dsr.wire.fixed_payload import FixedPayload
from dsr.wire.frame_pairs import FramePairPayload
from dsr.wire.latent_payload import LatentPayload

__all__ = ["FixedPayload", "FramePairPayload", "Payload", "payload_from_tree", "payload_to_tree", "register_layout"]

_LAYOUTS: dict[str, type[Payload]] = {
    "fixed": FixedPayload,
    "frame_pairs": FramePairPayload,
    "ranked": EntropyPayload,
    "latent": LatentPayload,
}


def register_layout(name: str, payload_class: type[Payload]) -> None:
    """Let models store a codec's own bit layout.

    Args:
        name: What model files call the layout.
        payload_class: A `Payload` that is a dataclass of JSON values and numpy arrays.
    """
    if _LAYOUTS.setdefault(name, payload_class) is not payload_class:
        raise DsrError(f"the payload layout {name!r} is taken by {_LAYOUTS[name].__name__}; choose another name")


def payload_to_tree(payload: Payload) -> Tree:
    names = {payload_class: name for name, payload_class in _LAYOUTS.items()}
    name = next((names[base] for base in type(payload).__mro__ if base in names), None)
    if name is None or not is_dataclass(payload):
        raise DsrError(f"{type(payload).__name__} cannot be stored; make it a dataclass, and call register_layout")
    return {"layout": name} | {field.name: getattr(payload, field.name) for field in fields(payload)}


def payload_from_tree(tree: Tree) -> Payload:
    arguments = dict(tree)
    name = arguments.pop("layout")
    if name not in _LAYOUTS:
        load_plugins()
    if name not in _LAYOUTS:
        raise DsrError(f"the model's packets have the unknown layout {name!r}; {PLUGIN_REMEDY}")
    return _LAYOUTS[name](**arguments)
