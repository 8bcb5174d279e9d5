"""Authenticated encryption of whole frames with a shared key: AES-SIV (RFC 5297).

It needs no nonce, so a sender keeps no counter and needs no random numbers, and a restart cannot weaken it.
"""

from dsr.errors import DsrError

CIPHER_BYTES = 16
KEY_BYTES = 32
_ASSOCIATED_DATA = [b"dsr message 1"]


class Cipher:
    def __init__(self, key: bytes) -> None:
        try:
            from cryptography.hazmat.primitives.ciphers.aead import AESSIV
        except ImportError:
            raise DsrError("a key needs the package cryptography; run `pip install '.[encryption]'`") from None
        self._siv = AESSIV(key)

    @classmethod
    def from_hex(cls, text: str, origin: str) -> "Cipher":
        """`origin` names the file or variable in an error, which never shows the key."""
        try:
            key = bytes.fromhex(text)
        except ValueError:
            key = b""
        if len(key) != KEY_BYTES:
            raise DsrError(f"{origin}: a key is {2 * KEY_BYTES} hex digits; make one with `openssl rand -hex 32`")
        return cls(key)

    def encrypt(self, frame: bytes) -> bytes:
        return self._siv.encrypt(frame, _ASSOCIATED_DATA)

    def decrypt(self, data: bytes) -> bytes:
        from cryptography.exceptions import InvalidTag

        if len(data) <= CIPHER_BYTES:
            raise DsrError("it is too short to be encrypted; give the sender the key")
        try:
            return self._siv.decrypt(data, _ASSOCIATED_DATA)
        except InvalidTag:
            raise DsrError("it is damaged, or not encrypted with this key; use one key at both ends") from None
