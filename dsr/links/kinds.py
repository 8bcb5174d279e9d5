"""Which link an address names."""

from collections.abc import Callable

from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.ax25 import Ax25Link
from dsr.links.base import FrameLink
from dsr.links.hex_lines import HexLink
from dsr.links.kiss import KissLink
from dsr.links.meshtastic import MeshtasticLink
from dsr.links.mqtt import MqttLink
from dsr.links.rockblock import RockblockLink
from dsr.runtime.access import HttpAccess

FORMS = (
    "- for lines of hex; kiss, ax25 or meshtastic, then :DEVICE or ://HOST:PORT; mqtt[s]://HOST/TOPIC; "
    "or, for a gateway, rockblock://HOST:PORT"
)

_LINKS: dict[str, Callable[[Address], FrameLink]] = {
    "-": HexLink,
    "kiss": KissLink,
    "ax25": Ax25Link,
    "meshtastic": MeshtasticLink,
    "mqtt": MqttLink,
    "mqtts": MqttLink,
}


def link_for(text: str, access: HttpAccess | None = None) -> FrameLink:
    """Make the link of an address, not yet open. `access` is for one that listens for HTTP."""
    address = Address.parse(text)
    if address.scheme == "rockblock":
        return RockblockLink(address, access or HttpAccess())
    if address.scheme not in _LINKS:
        raise DsrError(f"link: no such kind; write {FORMS}")
    return _LINKS[address.scheme](address)
