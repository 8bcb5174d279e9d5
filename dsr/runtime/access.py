"""Who may reach a server: the rules for addresses, tokens, origins and TLS."""

import hmac
import ipaddress
import os
import re
import ssl
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qs

from dsr.data.text import read_lines
from dsr.errors import DsrError

_SHORTEST_TOKEN = 16
_MAX_TOKEN_FILE_BYTES = 4096
_ADDRESS_OR_LOCALHOST = re.compile(r"(localhost|[0-9]+(\.[0-9]+){3}|\[[0-9a-f:.]+\])(:[0-9]+)?")

HOST_ADVICE = "without a token, this server answers only to an IP address or localhost; use one, or set DSR_TOKEN"


@dataclass(frozen=True)
class HttpAccess:
    """What protects an HTTP server: its token, and its files for TLS."""

    token: str | None = field(default=None, repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None

    def is_plain_beyond_loopback(self, host: str) -> bool:
        return not self.tls_cert and not is_loopback(host)


def url_host(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def read_token(token_file: Path | None) -> str | None:
    """Read the token from the file, or else from DSR_TOKEN. It has no flag, which other users could read."""
    if token_file is None:
        lines = [os.environ.get("DSR_TOKEN", "")]
    elif token_file.is_file() and token_file.stat().st_size > _MAX_TOKEN_FILE_BYTES:
        raise DsrError(f"{token_file}: over {_MAX_TOKEN_FILE_BYTES} bytes; a token is one line of ASCII text")
    else:
        lines = [line.text for line in read_lines(token_file)]
    if len(lines) != 1 or not is_header_text(lines[0]):
        raise DsrError(f"{token_file or 'DSR_TOKEN'}: a token is one line of ASCII text; correct it")
    return lines[0].strip() or None


def is_header_text(text: str) -> bool:
    return text.isascii() and text.isprintable()


def check_exposure(host: str, token: str | None, option: str = "--host") -> None:
    """Refuse to listen beyond loopback without a token, and anywhere with a weak one."""
    if not token and not is_loopback(host):
        raise DsrError(f"{option} {host}: any address but loopback needs a token; set DSR_TOKEN or --token-file")
    if token and len(token) < _SHORTEST_TOKEN:
        raise DsrError(f"token: it is too easy to guess; use {_SHORTEST_TOKEN} characters or more")


def is_authorised(token: str | None, authorization_headers: Iterable[str], query: str) -> bool:
    """Check a request's first bearer token, or else its `token` parameter. Without a `token`, all pass."""
    if not token:
        return True
    headers = list(authorization_headers)
    offered = []
    for header in headers:
        scheme, _, credentials = header.strip().partition(" ")
        if scheme.lower() == "bearer":  # RFC 9110: the case of a scheme does not matter
            offered.append(credentials.strip())
    # A `+` in a URL is a space if a program encoded it, and itself if a person pasted it.
    in_query = [value for text in (query, query.replace("+", "%2B")) for value in parse_qs(text).get("token", [])[:1]]
    candidates = offered[:1] or in_query or headers[:1]  # the last is a token with no scheme
    return any(hmac.compare_digest(candidate.encode(errors="replace"), token.encode()) for candidate in candidates)


def is_allowed_host(host_headers: Iterable[str], origins: Iterable[str] = ()) -> bool:
    """Check that a request names the server by address, as localhost, or as one of `origins`.

    Any site can point a name of its own at 127.0.0.1, and its pages could then read a server that has no token.

    >>> [is_allowed_host([host], ["https://dsr.example"]) for host in ("[::1]:80", "dsr.example", "rebound.example")]
    [True, True, False]
    """
    listed = {origin.partition("://")[2].lower() for origin in origins}
    return all(_ADDRESS_OR_LOCALHOST.fullmatch(host.lower()) or host.lower() in listed for host in host_headers)


def is_allowed_origin(origin_headers: Iterable[str], allowed: Iterable[str]) -> bool:
    """Check that a browser's origin is listed, or any page could use its visitor's server. Programs send none."""
    return set(origin_headers) <= set(allowed)


def own_origins(host_headers: Iterable[str], scheme: str) -> list[str]:
    """Return the origin of the server's own page, unless it is reached by a name, which any site could own.

    >>> own_origins(["127.0.0.1:8765", "[::1]:8765", "localhost", "rebound.example:8765"], "http")
    ['http://127.0.0.1:8765', 'http://[::1]:8765', 'http://localhost']
    """
    return [f"{scheme}://{host}" for host in host_headers if _ADDRESS_OR_LOCALHOST.fullmatch(host)]


def tls_context(cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    """Make a server's TLS context, if it has a certificate. The certificate's file may hold the key too."""
    if key and not cert:
        raise DsrError("--tls-key: it needs its certificate; add --tls-cert")
    if not cert:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key)
    except OSError as error:
        raise DsrError(f"{cert}: not usable for TLS ({error}); give a PEM certificate and its key") from None
    return context


def without_secrets(url: str) -> str:
    """Prepare a URL, valid or not, for messages: with no user, password, query or fragment.

    >>> without_secrets("wss://me:secret@localhost:8765/v1/stream?token=secret")
    'wss://localhost:8765/v1/stream'
    """
    address = re.split(r"[?#&]|token=", url, maxsplit=1)[0]
    return re.sub(r"(^|(?<=//))[^/]*@", "", address)
