"""Numbers as they are typed on a command line."""

import math
from decimal import Decimal


def number(text: str) -> float:
    """An int if it is whole, however it is written, so that 1e18 and long integers stay exact."""
    value = float(text)
    if math.isnan(value):
        raise ValueError("NaN is not a number")
    if math.isinf(value) and not text.strip("+- ").isdigit():
        return value
    exact = Decimal(text)
    return int(exact) if exact == int(exact) else value
