"""A link's address: `SCHEME://HOST:PORT/PATH?OPTION=VALUE`, or `SCHEME:DEVICE?OPTION=VALUE`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote, urlsplit

from dsr.errors import DsrError

LOOPBACK = "127.0.0.1"
_HAS_LOGIN = re.compile(r"[^/]*@|[^/]*//([^/]*@|[^/\[]*:(?!\d+/).*@)")  # a password may hold a slash, and a topic an @


@dataclass(frozen=True)
class Address:
    """A parsed address. Errors show neither an option's value nor a refused address, which may hold a secret."""

    scheme: str
    host: str = ""
    port: int | None = None
    path: str = ""
    options: Mapping[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Read an address as the command line gives it.

        >>> Address.parse("ax25:/dev/ttyUSB0?call=N0CALL")
        Address(scheme='ax25', host='', port=None, path='/dev/ttyUSB0')
        """
        if text == "-":
            return cls("-")
        if _HAS_LOGIN.match(text):
            raise DsrError("link: other users can read a command line; put names and passwords in the environment")
        try:
            parts = urlsplit(text, allow_fragments=False)
            options = dict(parse_qsl(parts.query, keep_blank_values=True))
            (parts.hostname or "").encode("idna")
            return cls(parts.scheme, parts.hostname or "", parts.port, unquote(parts.path), options)
        except ValueError:
            raise DsrError("link: not a valid address; write SCHEME://HOST:PORT, with a port up to 65535") from None

    def __str__(self) -> str:
        if self.scheme == "-":
            return "the link `-`"
        host = f"[{self.host}]" if ":" in self.host else self.host
        place = host if self.port is None else f"{host}:{self.port}"
        return f"{self.scheme}://{place}{self.path}" if place else f"{self.scheme}:{self.path}"

    @property
    def device(self) -> str | None:
        """The serial port, if the address names one rather than a host."""
        return self.path if self.path and not self.host and self.port is None else None

    def endpoint(self, default_port: int) -> tuple[str, int]:
        """Return the host, by default loopback, and the port."""
        return self.host or LOOPBACK, default_port if self.port is None else self.port

    def allow(self, *options: str) -> None:
        """Raise a `DsrError` if the address has any other option."""
        for name in self.options:
            if name not in options:
                raise DsrError(f"{self}: it has an unknown option; this link takes {', '.join(options) or 'none'}")

    def number(self, option: str, default: int, allowed: range) -> int:
        """Read an option that is a whole number."""
        text = self.options.get(option, str(default))
        if not text.isdecimal() or len(text) > 10 or int(text) not in allowed:
            raise DsrError(f"{self}: {option} must be a whole number from {allowed[0]} to {allowed[-1]}; correct it")
        return int(text)
