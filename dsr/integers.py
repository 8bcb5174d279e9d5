"""Integer arithmetic that Python lacks."""


def ceil_div(dividend: int, divisor: int) -> int:
    """The quotient, rounded up.

    >>> ceil_div(7, 2)
    4
    """
    return (dividend + divisor - 1) // divisor
