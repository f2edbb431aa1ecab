"""What the models learn from: the latest points, and their keys as numbers."""

import itertools
import math
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch

from .._arguments import to_numpy

# (violation, value). A value may be an exact int of any size.
Key = tuple[float, float]
WORST: Key = (math.inf, math.inf)


class Archive:
    """The latest distinct points, up to a fixed number. A repeat replaces the stored key."""

    def __init__(self, capacity: int, n: int, dtype: np.dtype) -> None:
        self.capacity, self._n, self._dtype = capacity, n, dtype
        self._keys: OrderedDict[bytes, Key] = OrderedDict()

    def __len__(self) -> int:
        return len(self._keys)

    def add(self, x: np.ndarray, keys: Iterable[Key]) -> int:
        """Store points, and say how many were new."""
        before = len(self._keys)
        self._keys.update(zip(self._names(x), keys))
        added = len(self._keys) - before
        while len(self._keys) > self.capacity:
            self._keys.popitem(last=False)
        return added

    def keys_at(self, x: np.ndarray) -> list[Key | None]:
        return list(map(self._keys.get, self._names(x)))

    def unseen(self, x: np.ndarray, *taken: np.ndarray) -> np.ndarray:
        """The points that are neither stored nor among those ``taken``, once each and in order."""
        names = dict.fromkeys(self._names(x))
        for name in itertools.chain(*map(self._names, taken)):
            names.pop(name, None)
        return self._points(itertools.filterfalse(self._keys.get, names))

    def latest(self, count: int) -> tuple[np.ndarray, list[Key]]:
        """Up to so many points and their keys, newest first."""
        items = list(itertools.islice(reversed(self._keys.items()), count))
        return self._points(name for name, _ in items), [key for _, key in items]

    def state_dict(self) -> dict[str, Any]:
        points = torch.from_numpy(self._points(self._keys).copy())
        return {"points": points, "keys": list(self._keys.values())}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._keys.clear()
        self.add(to_numpy(state["points"]), map(tuple, state["keys"]))  # type: ignore[arg-type]

    def _names(self, x: np.ndarray) -> list[bytes]:
        rows = np.ascontiguousarray(x + 0, self._dtype)  # adding 0 turns -0.0 into 0.0
        return rows.view(f"V{self._n * self._dtype.itemsize}").ravel().tolist()

    def _points(self, names: Iterable[bytes]) -> np.ndarray:
        return np.frombuffer(b"".join(names), self._dtype).reshape(-1, self._n)


class Levels:
    """An indicator for each value that the chosen variables take in some points."""

    def __init__(self, x: np.ndarray, chosen: np.ndarray) -> None:
        columns = np.sort(x[:, chosen].T, axis=1)
        is_first = np.ones(columns.shape, dtype=bool)
        is_first[:, 1:] = columns[:, 1:] != columns[:, :-1]
        self.variables = np.flatnonzero(chosen)[is_first.nonzero()[0]]
        self.values = columns[is_first]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (x[:, self.variables] == self.values).astype(np.float64)


def heights(keys: Sequence[Key]) -> np.ndarray:
    """How far each value lies above the least, or inf if it is infeasible or not finite.

    Subtracting first keeps the low digits of a huge exact int.
    """
    values = [math.inf if violation or value == -math.inf else value for violation, value in keys]
    least = min(values)
    if least == math.inf:
        return np.full(len(keys), math.inf)
    try:
        return np.array([value - least for value in values], np.float64)
    except OverflowError:
        return np.array([_difference(value, least) for value in values])


def _difference(value: float, least: float) -> float:
    try:
        return float(value - least)
    except OverflowError:
        return math.inf


def concordance(predicted: np.ndarray, actual: np.ndarray) -> float:
    """Kendall's tau, in which a tie counts for nothing: a model of a plateau earns no trust."""
    signs = [(v[:, None] > v).astype(np.int8) - (v[:, None] < v) for v in (predicted, actual)]
    return float((signs[0] * signs[1]).sum()) / max(1, len(actual) * (len(actual) - 1))
