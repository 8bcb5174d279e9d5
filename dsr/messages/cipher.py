"""Authenticated encryption of whole frames with a shared key: AES-SIV (RFC 5297).

It needs no nonce, so a sender keeps no counter and needs no random numbers, and a restart cannot weaken it.
"""

import os
from contextlib import suppress
from pathlib import Path

from dsr.data.text import read_text
from dsr.errors import DsrError

CIPHER_BYTES = 16
KEY_BYTES = 32
_LABEL = b"dsr message 1"  # the version of the encryption, which both versions of frames share


class Cipher:
    def __init__(self, key: bytes) -> None:
        try:
            from cryptography.hazmat.primitives.ciphers.aead import AESSIV
        except ImportError:
            raise DsrError("a key needs the package cryptography; run `pip install cryptography`") from None
        self._siv = AESSIV(key)

    @classmethod
    def from_hex(cls, text: str, origin: str) -> "Cipher":
        """Read a key. `origin` names the file or variable in an error, which never shows the key."""
        try:
            key = bytes.fromhex(text)
        except ValueError:
            key = b""
        if len(key) != KEY_BYTES:
            raise DsrError(f"{origin}: a key is {2 * KEY_BYTES} hex digits; make one with `openssl rand -hex 32`")
        return cls(key)

    def encrypt(self, frame: bytes, sender: str | None = None) -> bytes:
        """Encrypt a frame. With a `sender`, it decrypts only under that name."""
        return self._siv.encrypt(frame, [_LABEL, sender.encode()] if sender else [_LABEL])

    def decrypt(self, data: bytes, sender: str = "") -> tuple[bytes, bool]:
        """Return the frame, and whether it was encrypted for the name `sender` rather than for any."""
        from cryptography.exceptions import InvalidTag

        if len(data) <= CIPHER_BYTES:
            raise DsrError("it is too short to be encrypted; give the sender the key")
        if sender:
            with suppress(InvalidTag):
                return self._siv.decrypt(data, [_LABEL, sender.encode()]), True
        with suppress(InvalidTag):
            return self._siv.decrypt(data, [_LABEL]), False
        raise DsrError("it is damaged, another sender's, or not encrypted with this key; use one key at both ends")


def read_key(key_file: Path | None) -> Cipher | None:
    """Read the key from the file, or else from DSR_KEY. It has no flag, which other users could read."""
    if key_file:
        return Cipher.from_hex(read_text(key_file), str(key_file))
    return Cipher.from_hex(os.environ["DSR_KEY"], "DSR_KEY") if "DSR_KEY" in os.environ else None
