"""Unsigned LEB128 integers, and byte strings that are prefixed with their length as one."""

from io import BytesIO

_MAX_BYTES = 5
_CONTINUES = 0x80
_DIGIT = 0x7F


def encode(value: int) -> bytes:
    """Seven bits a byte, the lowest first.

    >>> encode(300).hex()
    'ac02'
    """
    encoded = bytearray()
    while value > _DIGIT:
        encoded.append(value & _DIGIT | _CONTINUES)
        value >>= 7
    encoded.append(value)
    return bytes(encoded)


def read(source: BytesIO) -> int:
    """Raises `ValueError` if the number is cut short or too long."""
    value = 0
    for position in range(_MAX_BYTES):
        octet = source.read(1)
        if not octet:
            break
        value |= (octet[0] & _DIGIT) << 7 * position
        if not octet[0] & _CONTINUES:
            return value
    raise ValueError("a number does not end")


def with_length(data: bytes) -> bytes:
    return encode(len(data)) + data


def read_with_length(source: BytesIO) -> bytes:
    """Raises `ValueError` if fewer bytes follow than the length says."""
    length = read(source)
    data = source.read(length)
    if len(data) != length:
        raise ValueError("a field runs past the end")
    return data
