"""Integer evolution strategies."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import problems as problems
    from . import study as study
    from ._mutation import Mutation
    from .driver._minimize import minimize
    from .strategies import METHODS, Auto, Lattice, OnePlusOne, SelfAdaptive, Strategy
    from .variables import Choice, Integer, Real

__all__ = [
    "METHODS",
    "Auto",
    "Choice",
    "Integer",
    "Lattice",
    "Mutation",
    "OnePlusOne",
    "Real",
    "SelfAdaptive",
    "Strategy",
    "minimize",
]
_HOMES = {
    "minimize": ".driver._minimize",
    "Mutation": "._mutation",
    **dict.fromkeys(["Choice", "Integer", "Real"], ".variables"),
}

# Old pickles look for `minimize` here.
sys.modules[f"{__name__}._minimize"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `ies --help` does not wait for torch.
    if name in ("constraints", "problems", "strategies", "study", "variables"):
        return importlib.import_module(f".{name}", __name__)
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES.get(name, ".strategies")
    return getattr(importlib.import_module(home, __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "problems", "study"]
