import dataclasses
import math
from collections import defaultdict
from typing import Any

import numpy as np
import torch

from discrete_lattice import RoundedNormal, ShiftedBinomial

from .._arguments import LIMIT, Array, as_integers, per_variable, positive, to_numpy, whole
from .._mutation import Family
from ..variables._bounds import parse_bounds, reflect

# (violation, value), which sorts feasible points first. NaN is stored as inf.
Key = tuple[float, float]

# Draws of this mean step stay below 2**53.
MAX_STEP = 2.0**45
STATE_VERSION = 1


class Strategy:
    """The bookkeeping of an ask-and-tell search. A subclass adds ``_sample`` and ``_update``.

    Strategies minimise, and see ranks only. Points go out as int64: tensors on the device of
    ``x0`` if that is a tensor, and NumPy arrays otherwise.

    :param x0: The first point, a vector of integers.
    :param step: The first mean step, for all variables or for each. The default is a fifth of a
        variable's range, or else 10.
    :param bounds: One ``(low, high)`` per variable, or a SciPy ``Bounds``. Ends are included, and
        may be None, infinite or equal.
    :param seed: For the strategy's own generator. None gives a different run each time.
    """

    # The attributes that change during a run: arrays, dataclasses of them, or plain values.
    _STATE: tuple[str, ...] = ()

    def __init__(
        self, x0: Any, *, step: Any = None, bounds: Any = None, seed: int | None = None
    ) -> None:
        self._device = x0.device if isinstance(x0, torch.Tensor) else None
        self._x0 = as_integers("x0", x0)
        if self._x0.ndim != 1 or not self._x0.size:
            raise ValueError(f"x0 must be a non-empty vector, but has shape {self._x0.shape}")
        low, high = (per_variable("bounds", end, len(self._x0)) for end in parse_bounds(bounds))
        for i in np.flatnonzero((self._x0 < low) | (self._x0 > high)):
            raise ValueError(f"x0[{i}] = {self._x0[i]} must lie in bounds, {low[i]}..{high[i]}")
        if step is None:
            step = np.where((low > -LIMIT) & (high < LIMIT), (high - low + 1) / 5, 10.0)
        step = per_variable("step", positive("step", step), len(self._x0))

        # Subclasses see the free variables only. If there is none, one fixed one stands in.
        self._free = np.flatnonzero(low < high) if (low < high).any() else np.array([0])
        self._n = len(self._free)
        self._start, self._low, self._high = self._x0[self._free], low[self._free], high[self._free]
        self._max_step = np.minimum(self._high - self._low + 1, MAX_STEP)
        self._first_step = np.minimum(step[self._free], self._max_step)

        if seed is not None:
            seed = whole("seed", seed, least=0)
        # torch reads only 32 bits of a seed, so all the bits are mixed into those.
        mixed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        self._generator = torch.Generator().manual_seed(mixed)
        self._pending: np.ndarray | None = None
        self._generation = 0

    @property
    def step(self) -> float:
        """The present mean step per coordinate, as a geometric mean over the free variables."""
        return float(np.exp(np.log(self._steps()).mean()))

    def ask(self) -> Array:
        """The next points to evaluate, of shape ``(m, n)``; the same until they are told."""
        return self._export(self._ask())

    def tell(self, x: Any, values: Any, violations: Any = None) -> None:
        """Report the objective at the points last asked for, in any order.

        NaN and +inf rank last. A bad batch raises a ``ValueError`` and changes nothing.

        :param violations: How far each point is from feasible, 0 or less if it is. Points rank by
            this first.
        """
        if self._pending is None:
            raise ValueError("no points are waiting to be told: call ask() first")
        rows, m = as_integers("x", x), len(self._pending)
        if rows.shape != self._pending.shape:
            raise ValueError(
                f"x must hold every row from ask(), of shape {self._pending.shape}, "
                f"but has shape {rows.shape}"
            )
        excess = np.zeros(m) if violations is None else _column("violations", violations, m)
        told = rank_keys(_column("values", values, m), excess)
        places = defaultdict(list)
        for i in reversed(range(m)):
            places[self._pending[i].tobytes()].append(i)
        keys = list(told)
        for i, row in enumerate(rows):
            if not places[row.tobytes()]:
                raise ValueError(f"row {i} of x, {row}, was not asked for, or is told too often")
            keys[places[row.tobytes()].pop()] = told[i]
        self._tell(keys)

    def state_dict(self) -> dict[str, Any]:
        """A copy of all that changes during a run, as tensors and plain values."""
        state = {"version": STATE_VERSION, "strategy": self._signature()}
        for name in ("_pending", "_generation", *self._STATE):
            state[name[1:]] = _stored(getattr(self, name))
        return {**state, "generator": self._generator.get_state()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Continue from the state of a strategy that was built with the same arguments."""
        if state.get("version") != STATE_VERSION:
            raise ValueError(
                f"state has version {state.get('version')!r}, and this release reads "
                f"{STATE_VERSION}: upgrade discrete-lattice"
            )
        if state.get("strategy") != self._signature():
            raise ValueError(f"state is of a {state.get('strategy')}, not a {self._signature()}")
        names = ("_pending", "_generation", *self._STATE)
        if missing := {"generator", *(name[1:] for name in names)} - state.keys():
            raise ValueError(f"state lacks {sorted(missing)}: pass a whole state_dict()")
        self._generator.set_state(state["generator"].cpu())
        for name in names:
            setattr(self, name, _restored(state[name[1:]]))

    def _sample(self) -> np.ndarray:
        """The next generation's free variables: int64, of shape (m, n), within bounds."""
        raise NotImplementedError

    def _update(self, x: np.ndarray, keys: list[Key]) -> None:
        """Learn from what `_sample` returned, and a sortable key for each row."""
        raise NotImplementedError

    def _steps(self) -> np.ndarray:
        """The present mean step of each free variable."""
        raise NotImplementedError

    def _signature(self) -> str:
        return f"{type(self).__name__} of {self._n} free variables in {len(self._x0)}"

    def _ask(self) -> np.ndarray:
        if self._pending is None:
            self._pending = self._embed(self._sample())
        return self._pending

    def _tell(self, keys: list[Key]) -> None:
        x = self._ask()
        self._update(x if self._n == len(self._x0) else x[:, self._free], keys)
        self._pending = None
        self._generation += 1

    def _embed(self, free: np.ndarray) -> np.ndarray:
        if self._n == len(self._x0):
            return free
        x = np.tile(self._x0, (len(free), 1))
        x[:, self._free] = free
        return x

    def _export(self, x: np.ndarray) -> Array:
        return x.copy() if self._device is None else torch.tensor(x, device=self._device)

    def _move(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """x + steps, reflected into the bounds."""
        moved = x + steps
        if ((moved < self._low) | (moved > self._high)).any():
            return x + reflect(steps, x - self._low, self._high - x)
        return moved


def _stored(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: _stored(field) for name, field in vars(value).items()}
    # Copied in its own memory order, on which the rounding of a matrix product depends.
    return torch.from_numpy(np.array(value)) if isinstance(value, np.ndarray) else value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _restored(field) for name, field in value.items()}
    if isinstance(value, list):  # a key that has been through JSON
        return tuple(value)
    return np.array(to_numpy(value)) if torch.is_tensor(value) else value


def mutation_law(family: Family, steps: np.ndarray, exact: bool) -> Any:
    """The family's law for these mean steps."""
    options = {"exact": exact} if family is RoundedNormal else {}
    capped = np.minimum(steps, 2.0**25) if family is ShiftedBinomial else steps
    return family.from_mean_l1(torch.from_numpy(capped), validate_args=False, **options)


def rank_keys(values: np.ndarray, violations: np.ndarray) -> list[Key]:
    # fmin passes over NaN.
    excess = np.fmin(violations, math.inf).clip(min=0)
    return list(zip(excess.tolist(), np.fmin(values, math.inf).tolist()))


def _column(name: str, values: Any, m: int) -> np.ndarray:
    array = to_numpy(values)
    if array.dtype.kind not in "biuf" or array.size != m or array.shape[:1] not in ((), (m,)):
        raise ValueError(
            f"{name} must be {m} numbers, one per row, not {array.dtype} of shape {array.shape}"
        )
    return array.astype(np.float64).reshape(m)
