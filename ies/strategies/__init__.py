"""Ask-and-tell strategies, and the table of the methods that ``minimize`` knows."""

from collections.abc import Callable
from functools import partial

from .._mutation import FAMILIES
from ._auto import Auto
from ._base import Strategy
from ._lattice import Lattice
from ._one_plus_one import OnePlusOne
from ._self_adaptive import SelfAdaptive

_PAPER: dict[str, Callable[..., Strategy]] = {
    "1+1": OnePlusOne,
    "uncorrelated": SelfAdaptive,
    "correlated": partial(SelfAdaptive, correlated=True),
}

METHODS: dict[str, Callable[..., Strategy]] = {
    "auto": Auto,
    "lattice": Lattice,
    **{
        f"{kind}-{name}": partial(strategy, family=family)
        for kind, strategy in _PAPER.items()
        for name, family in FAMILIES.items()
    },
}

__all__ = ["METHODS", "Auto", "Lattice", "OnePlusOne", "SelfAdaptive", "Strategy"]

# Pickles then name this package, and not a private file.
for _class in (Auto, Lattice, OnePlusOne, SelfAdaptive, Strategy):
    _class.__module__ = __name__
