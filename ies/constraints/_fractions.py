"""The fractions that floats stand for."""

import math
from fractions import Fraction

# Fractions such as 1/3 and 5/12 are recognised up to this denominator, and decimals up to this
# many digits. Few floats come near one of them by chance.
_MAX_DENOMINATOR, _MAX_DIGITS = 10**4, 12


def rational(value: float, ulps: float = 2) -> Fraction:
    """A simple fraction within so many units in the last place, or else the float's own decimal.

    >>> print(rational(0.1), rational(1 / 3), rational(0.1 * 3), rational(0.1 * 3, ulps=0))
    1/10 1/3 3/10 7500000000000001/25000000000000000
    """
    value = float(value)
    if value.is_integer():
        return Fraction(int(value))
    decimal = Fraction(f"{value:.{_MAX_DIGITS}g}")
    for simple in (decimal, Fraction(value).limit_denominator(_MAX_DENOMINATOR)):
        if abs(float(simple) - value) <= ulps * math.ulp(value):
            return simple
    return Fraction(repr(value))
