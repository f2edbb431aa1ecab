"""The fractions that floats stand for."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

# Fractions such as 1/3 and 5/12 are recognised up to this denominator, and decimals up to this
# many digits. Few floats come near one of them by chance.
_MAX_DENOMINATOR, _MAX_DIGITS = 10**4, 12
# float32 has 24 bits, and keeps a decimal of 6 digits. A float of up to 16 bits is taken as it is.
_FLOAT32_DIGITS, _SHORT_BITS = 6, 16


def rational(value: float, ulps: float = 2) -> Fraction:
    """A simple fraction within so many units in the last place, or else the float's own decimal.

    >>> print(rational(0.1), rational(1 / 3), rational(0.1 * 3), rational(0.1 * 3, ulps=0))
    1/10 1/3 3/10 7500000000000001/25000000000000000
    """
    value = float(value)
    if value.is_integer() or _is_short(value):
        return Fraction(value)
    decimal = Fraction(f"{value:.{_MAX_DIGITS}g}")
    for simple in (decimal, Fraction(value).limit_denominator(_MAX_DENOMINATOR)):
        if abs(float(simple) - value) <= ulps * math.ulp(value):
            return simple
    return Fraction(repr(value))


def as_written(values: np.ndarray) -> np.ndarray:
    """The short decimals that an array was made from, if it has been through float32.

    SciPy widens float32, which is torch's default, and 0.1 then reads 0.10000000149.
    """
    long = np.isfinite(values) & (values != np.rint(values))
    long[long] = ~_is_short(values[long])
    decimals = np.array([float(f"{value:.{_FLOAT32_DIGITS}g}") for value in values[long]])
    result = values.copy()
    if (decimals.astype(np.float32) == values[long]).all():
        result[long] = decimals
    return result


def _is_short(values: Any) -> Any:
    return np.frexp(values)[0] * 2**_SHORT_BITS % 1 == 0
