"""`--publish`: results as lines of JSON on an MQTT topic, for an automation."""

import time
from contextlib import suppress

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import backoff, cause_of, explained
from dsr.links.mqtt import MqttLink
from dsr.runtime.access import is_loopback


class Publisher:
    """A connection to the broker, which is open within a `with` block.

    Args:
        url: `mqtt://HOST/TOPIC` or `mqtts://HOST/TOPIC`.
        secret: Whether the words arrived encrypted. They then may not leave this machine without TLS.
        allow_plain: Lets them do so all the same.
    """

    def __init__(self, url: str, secret: bool = False, allow_plain: bool = False) -> None:
        address = Address.parse(url)
        if address.scheme not in ("mqtt", "mqtts"):
            raise DsrError(f"--publish: {address} is no broker; write mqtt://HOST/TOPIC or mqtts://HOST/TOPIC")
        if secret and not allow_plain and address.scheme == "mqtt" and not is_loopback(address.endpoint(0)[0]):
            raise DsrError(
                f"--publish {address}: words that came encrypted would cross the network in the clear; "
                "write mqtts://, or add --allow-plain"
            )
        self._broker = MqttLink(address, settings="DSR_PUBLISH")
        self._was_heard = True

    def __enter__(self) -> "Publisher":
        try:
            with explained(self._broker):
                self._broker.open(listening=False)
        except DsrError:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._broker.close()

    def publish(self, text: str) -> None:
        """Publish one result, and try again until the broker has taken it."""
        broker = self._broker
        last_cause = None
        for attempt, seconds in enumerate(backoff()):
            try:
                if attempt:
                    self.__exit__()
                    broker.open(listening=False)
                is_heard = broker.publish(broker.topic, text.encode(errors="replace"))
                break
            except OSError as error:
                if cause_of(error) != last_cause:
                    log.warning("%s: %s; trying again until it takes the result.", broker.address, cause_of(error))
                last_cause = cause_of(error)
            time.sleep(seconds)
        if self._was_heard and not is_heard:
            log.warning("%s: nothing subscribes to this topic, so the broker drops the results.", broker.address)
        self._was_heard = is_heard
