"""The records in which the lattice strategy keeps its state, and how they are read back."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._base import Key
from ._categories import Categories
from ._cycles import Cycle, Schedule
from ._model import DiagonalModel
from ._state import restored


@dataclasses.dataclass
class Batch:
    """The generation that is being evaluated."""

    u: np.ndarray  # in the model's coordinates
    unfolded: np.ndarray  # in the box's, but not yet folded into it


@dataclasses.dataclass
class Best:
    """The best point of the run."""

    key: Key
    point: np.ndarray  # unfolded
    is_news: bool = False  # whether it came from outside, and the model has yet to be told


@dataclasses.dataclass
class Guests:
    """The best points from outside since the last update, in order."""

    x: np.ndarray
    keys: tuple[Key, ...]


@dataclasses.dataclass
class LatticeState:
    """All that changes during a run."""

    model: DiagonalModel
    categories: Categories
    cycle: Cycle
    schedule: Schedule
    best: Best
    batch: Batch
    guests: Guests
    warm: DiagonalModel | None = None  # the model as it was when this cycle reached the grain
    kept: DiagonalModel | None = None  # the metric that led to the best point

    @classmethod
    def read(cls, plain: Mapping[str, Any], model: type[DiagonalModel]) -> "LatticeState":
        """From nested dicts, with models of this type."""
        types = {"categories": Categories, "cycle": Cycle, "schedule": Schedule, "best": Best}
        types |= {"batch": Batch, "guests": Guests, "model": model, "warm": model, "kept": model}
        records = {name: fields for name, fields in plain.items() if fields is not None}
        return cls(**{name: types[name](**restored(fields)) for name, fields in records.items()})


# The entries of a version 1 state, which knew integers only.
FIRST_ENTRIES = (
    *("model", "warm", "kept", "u", "unfolded", "size", "restarts", "reheats", "failures", "hold"),
    *("idle", "best", "best_point", "cycle_best", "improved", "fresh", "frozen"),
)


def regrouped(old: Mapping[str, Any]) -> dict[str, Any]:
    """The loose entries of a version 1 state, as the nested dicts of today's records."""

    def entries(*names: str) -> dict[str, Any]:
        return {name: old[name] for name in names}

    n = len(old["best_point"])
    models = {name: fields for name, fields in entries("model", "warm", "kept").items() if fields}
    cycle = entries("size", "fresh", "hold", "idle", "improved", "frozen")
    return {
        **{name: {**fields, "integers": n} for name, fields in models.items()},
        "categories": vars(Categories.uniform(np.zeros(0, np.int64))),
        "cycle": {**cycle, "best": old["cycle_best"]},
        "schedule": entries("restarts", "reheats", "failures"),
        "best": {"key": old["best"], "point": old["best_point"]},
        "batch": entries("u", "unfolded"),
        "guests": {"x": np.zeros((0, n), np.int64), "keys": ()},
    }
