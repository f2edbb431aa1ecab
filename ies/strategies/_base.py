"""The bookkeeping that all strategies share."""

from collections import defaultdict
from typing import Any

import numpy as np
import torch

from .._arguments import exact_numbers, rank_key, whole
from ..variables import Box, Variables
from ._first_release import Alias, FirstNames, upgraded_attributes
from ._state import VERSION, check_version, restored, stored

# (violation, value), which sorts feasible points first. NaN is stored as inf. A value may be an
# int beyond float64, so keys are only ever compared.
Key = tuple[float, float]

_BASE_STATE = ("_pending", "_sampled", "_x0_place", "_generation")


class Strategy(FirstNames):
    """The bookkeeping of an ask-and-tell search.

    Strategies minimise, and see ranks only. Points go out as int64, or as float64 if any variable
    is real: tensors on the device of ``x0`` if that is a tensor, and NumPy arrays otherwise. With
    a ``space`` they are dicts. A subclass adds :meth:`sample` and :meth:`update`.

    :param x0: The first point asked for. Without it, the search starts from the middle of the
        bounds. A ready :class:`~ies.variables.Variables` may stand in its place.
    :param step: The first mean step, for all variables, for each, or in a dict by name. The default
        is a fifth of a variable's range, or else 10.
    :param bounds: One ``(low, high)`` per variable, or a SciPy ``Bounds``. Ends are included, and
        may be None, infinite or equal.
    :param seed: For the strategy's own generator. None gives a different run each time.
    :param integrality: True for each integer variable, and false for each real one.
    :param space: A dict of :class:`Integer`, :class:`Real` and :class:`Choice` variables.
    """

    #: The kinds of variable that it can search, of "integer", "real" and "category".
    KINDS: tuple[str, ...] = ("integer",)
    #: The attributes that change during a run: plain values, arrays, tensors, strategies, or lists,
    #: dicts and dataclasses of them.
    STATE: tuple[str, ...] = ()

    variables = Alias("_variables", "The :class:`~ies.variables.Variables` of the search.")
    box = Alias("_box", "The :class:`~ies.variables.Box` in which a subclass works.")
    generator = Alias("_generator", "The ``torch.Generator`` for every random draw.")
    generation = Alias("_generation", "How many generations have been told.")

    def __init__(
        self,
        x0: Any = None,
        *,
        step: Any = None,
        bounds: Any = None,
        seed: int | None = None,
        integrality: Any = None,
        space: Any = None,
    ) -> None:
        if not isinstance(x0, Variables):
            x0 = Variables(x0, bounds=bounds, integrality=integrality, space=space)
        elif not (bounds is None and integrality is None and space is None):
            raise ValueError("x0 is a Variables: leave out bounds, integrality and space")
        self._variables, self._box = x0, Box(x0, step)
        self._check_kinds()
        self._generator = torch.Generator().manual_seed(_mixed(seed))
        self._generation = 0
        self._pending: np.ndarray | None = None  # the rows that wait for their keys
        self._sampled: Any = None  # the same, as `sample` returned them
        self._x0_place = 0  # the row that x0 left, to come first

    @property
    def step(self) -> float:
        """The present mean step per coordinate, as a geometric mean over the free variables."""
        return float(np.exp(np.log(self._steps()).mean()))

    def ask(self) -> Any:
        """The next points, of shape ``(m, n)`` or as a list of dicts; the same until told."""
        return self._variables.export(self.propose())

    def tell(self, x: Any, values: Any, violations: Any = None) -> None:
        """Report the objective at the points last asked for, in any order.

        Integer values of any size rank exactly. NaN and +inf rank last. A bad batch raises a
        ``ValueError`` and changes nothing.

        :param violations: How far each point is from feasible, 0 or less if it is. Points rank by
            this first.
        """
        if (pending := self._pending) is None:
            raise ValueError("no points are waiting to be told: call ask() first")
        rows = self._variables.encode(x, check_bounds=False)
        if rows.shape != pending.shape:
            raise ValueError(
                f"x must hold every row from ask(), of shape {pending.shape}, "
                f"but has shape {rows.shape}"
            )
        told = _keys(values, violations, len(rows))
        places = defaultdict(list)
        for i in reversed(range(len(rows))):
            places[(pending[i] + 0).tobytes()].append(i)  # adding 0 turns -0.0 into 0.0
        keys = list(told)
        for i, row in enumerate(rows):
            if not places[row.tobytes()]:
                point = self._variables.export(row)
                raise ValueError(f"row {i} of x, {point}, was not asked for, or is told too often")
            keys[places[row.tobytes()].pop()] = told[i]
        self.learn(keys)

    def tell_known(self, x: Any, values: Any, violations: Any = None) -> None:
        """Report points that were not asked for, at any time, so that they steer the search."""
        rows = np.atleast_2d(self._variables.encode(x))
        self.observe(rows, _keys(values, violations, len(rows)))

    def propose(self) -> np.ndarray:
        """:meth:`ask`, in the rows of :attr:`variables`. Do not write to them."""
        if self._pending is None:
            self._sampled = self._sample()
            rows = self._box.to_rows(self._sampled)
            first = not self._generation and self._variables.has_x0
            self._pending = self._with_x0_first(rows) if first else rows
        return self._pending

    def learn(self, keys: list[Key]) -> None:
        """:meth:`tell`, with a ``(violation, value)`` for each row of :meth:`propose`, in order."""
        rows, keys = self.propose(), list(keys)
        if len(keys) != len(rows):
            raise ValueError(f"keys must have one entry per row, {len(rows)}, not {len(keys)}")
        added = len(rows) - len(self._sampled)
        keys[0], keys[self._x0_place] = keys[self._x0_place], keys[0]
        self._update(self._sampled, keys[added:])
        self._pending, self._sampled, self._x0_place = None, None, 0
        self._generation += 1
        if added:
            self.observe(rows[:added], keys[:added])

    def observe(self, rows: np.ndarray, keys: list[Key]) -> None:
        """:meth:`tell_known`, with rows within the bounds and a key for each."""
        if len(keys) != len(rows):
            raise ValueError(f"keys must have one entry per row, {len(rows)}, not {len(keys)}")
        if len(rows):
            self.absorb(self._box.from_rows(np.asarray(rows)), list(keys))

    def reseed(self, seed: int | None = None) -> None:
        """Draw from another stream of random numbers from now on, as a copy of a search should."""
        self._generator.manual_seed(_mixed(seed))

    def sample(self) -> np.ndarray:
        """For a subclass: the next generation, of shape (m, n), within :attr:`box`."""
        raise NotImplementedError(f"{type(self).__name__} must define sample()")

    def update(self, x: np.ndarray, keys: list[Key]) -> None:
        """For a subclass: learn from what :meth:`sample` returned, and each row's sortable key."""
        raise NotImplementedError(f"{type(self).__name__} must define update(x, keys)")

    def absorb(self, x: np.ndarray, keys: list[Key]) -> None:
        """For a subclass: learn from points that it did not sample. The default ignores them."""

    def steps(self) -> np.ndarray:
        """For a subclass: the present mean step of each free variable. By default, the first."""
        return self._box.first_step

    def state_dict(self) -> dict[str, Any]:
        """A copy of all that changes during a run, as tensors and plain values."""
        state = {"version": VERSION, "strategy": self._signature()}
        state["generator"] = stored(self._generator.get_state())
        for name in (*_BASE_STATE, *self._STATE, *self.STATE):
            if name.removeprefix("_") in state and name in self.STATE:
                raise ValueError(f"STATE names {name!r}, which is taken: rename the attribute")
            state[name.removeprefix("_")] = stored(getattr(self, name))
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Continue from the state of a strategy that was built with the same arguments."""
        check_version(state.get("version"))
        if state.get("strategy") != self._signature():
            raise ValueError(f"state is of a {state.get('strategy')}, not a {self._signature()}")
        try:
            if state["version"] == 1:
                state = self._upgraded(state)
            generator = state["generator"]
            names = (*_BASE_STATE, *self._STATE, *self.STATE)
            values = {name: state[name.removeprefix("_")] for name in names}
        except KeyError as error:
            raise ValueError(f"state lacks {error}: pass a whole state_dict()") from None
        self._generator.set_state(generator.cpu())
        for name, value in values.items():
            like = getattr(self, name, None) if name in self.STATE else None
            setattr(self, name, restored(value, like))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_version": VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        check_version(attributes.pop("_version", 1))
        if "_box" not in attributes:
            attributes = upgraded_attributes(attributes)
        vars(self).update(attributes)

    def _upgraded(self, state: dict[str, Any]) -> dict[str, Any]:
        """A state dict of version 1 in the present form."""
        pending = restored(state["pending"])
        sampled = None if pending is None else self._box.from_rows(pending)
        return {**state, "sampled": sampled, "x0_place": 0}

    def _signature(self) -> str:
        box = self._box
        text = f"{type(self).__name__} of {box.n} free variables in {len(self._variables)}"
        masks = {"real": box.is_real, "unordered": box.is_category, "log": box.is_log}
        for kind, mask in masks.items():
            if mask.any():
                text += f", {kind} at {box.free[mask].tolist()}"
        return text

    def _check_kinds(self) -> None:
        box = self._box
        for kind, mask, what in (
            ("real", box.is_real, "real"),
            ("category", box.is_category, "an unordered Choice"),
            ("integer", ~box.is_real & ~box.is_category, "an integer"),
        ):
            if kind not in self.KINDS and mask.any() and len(self._variables.free):
                name = self._variables.name(box.free[mask.argmax()])
                raise ValueError(
                    f"{type(self).__name__} searches {' and '.join(self.KINDS)} variables only, "
                    f"but {name} is {what}: use the method 'lattice'"
                )

    def _with_x0_first(self, rows: np.ndarray) -> np.ndarray:
        x0 = self._variables.x0
        places = np.flatnonzero((rows == x0).all(1))
        if not len(places):
            return np.vstack([x0, rows])
        self._x0_place = int(places[0])
        rows = rows.copy()
        rows[[0, self._x0_place]] = rows[[self._x0_place, 0]]
        return rows


def _mixed(seed: int | None) -> int:
    """torch reads only 32 bits of a seed, so all the bits are mixed into those."""
    entropy = None if seed is None else whole("seed", seed, least=0)
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def _keys(values: Any, violations: Any, m: int) -> list[Key]:
    columns = {"values": values, "violations": [0.0] * m if violations is None else violations}
    for name, column in columns.items():
        columns[name] = numbers = exact_numbers(name, column)
        if len(numbers) != m or (m > 1 and len(column) != m):
            raise ValueError(f"{name} must be {m} numbers, one per row, but got {column!r}")
    return list(map(rank_key, *columns.values()))
