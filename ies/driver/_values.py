"""The objective's values: floats, and Python ints where a float would round them."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from .._arguments import exact_numbers

# A point's (value, violation).
Outcome = tuple[float, float]

# Up to here a float holds every integer.
EXACT_LIMIT = 2**53


def read_numbers(name: str, result: Any) -> list[float]:
    """What a user's function returned, as a flat list."""
    if isinstance(result, float):
        return [float(result)]
    if isinstance(result, int | np.integer):
        return [compact(int(result))]
    try:
        return [compact(number) for number in exact_numbers(name, result)]
    except (TypeError, ValueError):
        raise TypeError(f"{name} must return real numbers, but returned {result!r}") from None


def compact(number: float) -> float:
    """A float, unless that would round an integer."""
    return number if abs(number) > EXACT_LIMIT else float(number)


def shifted(value: float, amount: float) -> float:
    """``value + amount``, without rounding a huge integer to a float."""
    if isinstance(value, int) and math.isfinite(amount):
        return compact(value + round(amount))
    return value + amount


def brief(value: float, digits: int = 30) -> str:
    """A value for a message. Python refuses to format the longest integers, or as floats."""
    if isinstance(value, int):
        return f"{Decimal(value):.{digits}g}"
    return repr(float(f"{value:.{digits}g}"))
