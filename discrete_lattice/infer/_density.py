"""A model's log density at many states in one call."""

import contextlib
import functools
import math
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyro
import torch
from torch import Tensor

from ._model import Model
from ._run import PRIOR, UnsupportedModel, Values
from ._tape import Tape

RowFunction = Callable[[Tensor, Tensor], Tensor]

_BATCH_NUMBERS = 2**17  # terms in one call: more would leave the processor's cache
_MOST_ROWS = 512
_REMEMBERED_NUMBERS = 2**23  # 64 MB of answers, for a model that runs row by row
_ENTRY_NUMBERS = 50  # what Python adds to each
_LIBRARIES = [Path(torch.__file__).parent, Path(pyro.__file__).parent, Path(__file__).parents[1]]


class Density:
    """The terms of a model's log density, and their gradient, for the rows of a NumPy array.

    A call goes by the first of three ways that works: the replay of a `Tape`, ``vmap``, or a loop.

    :ivar obstacle: Why the model cannot be batched, with the line, or None if it can.
    :ivar is_replayed: Whether it can be recorded. If not, it may run Python for each state.
    :ivar failure: The first exception that a state raised. Such states count as impossible.
    :ivar is_prior: Which terms belong to the law that chains start from.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.failure: str | None = None
        self.is_prior = np.zeros(model.num_terms, bool)
        for (_, role), rows in model.rows.items():
            self.is_prior[rows] = role == PRIOR
        self._most_rows = min(_MOST_ROWS, _power_of_two(_BATCH_NUMBERS // model.num_terms))
        self.forget()
        _require_determinism(model)
        self._example = model.example.cpu().numpy()[None]
        self.obstacle: str | None = None
        self.is_replayed = False
        if self._find_obstacle():
            model.has_buffers = True
            self.obstacle = self._find_obstacle()
            model.has_buffers = self.obstacle is None

    def forget(self) -> None:
        """Drop what was recorded, after a change to the model."""
        self._tapes: dict[tuple[Any, ...], Tape | None] = {}
        self._trusted: set[tuple[Any, ...]] = set()
        self._known: dict[tuple[Any, ...], np.ndarray] = {}

    def terms(self, states: np.ndarray, soft: bool = False) -> np.ndarray:
        return self._evaluate(self._soft_terms if soft else self.model.terms, states)

    def gradient(self, states: np.ndarray, soft: bool, powers: np.ndarray) -> np.ndarray:
        """The gradient of ``terms @ powers`` in the reals, with 0 where it is not a number."""
        function = self._soft_terms if soft else self.model.terms
        return self._evaluate(function, states, torch.from_numpy(powers).to(self.model.device))

    def values(self, states: np.ndarray) -> np.ndarray:
        """The latents as the model sees them, side by side."""
        if all(latent.kind == "integer" for latent in self.model.latents.values()):
            return states.copy()
        return self._evaluate(self.model.values, states)

    def residuals(self, states: np.ndarray) -> np.ndarray:
        """By how much each number of each ``Delta`` misses its observation."""
        return self._evaluate(self.model.residuals, states)

    def draw_batch(
        self, count: int, given: Values | None = None, stray: bool = False
    ) -> np.ndarray:
        """States from the prior in one call, or none if its samplers cannot be batched."""
        model = self.model
        zeros = torch.zeros(count, dtype=torch.float64, device=model.device)
        if self.obstacle is None:
            with contextlib.suppress(Exception), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                draw = torch.vmap(
                    lambda zero: model.draw(zero, given, stray), randomness="different"
                )
                return draw(zeros).cpu().numpy().copy()
        return np.zeros((0, model.size))

    def draw(self, count: int, given: Values | None = None, stray: bool = False) -> np.ndarray:
        """States from the prior. A draw that raises is NaN."""
        model, states = self.model, self.draw_batch(count, given, stray)
        if len(states) and np.isfinite(states).all():
            return states
        states = np.full((count, model.size), math.nan)
        for state in states:
            try:
                state[:] = model.draw(None, given, stray).cpu().numpy()
            except UnsupportedModel:
                raise
            except Exception:  # an earlier draw was an impossible parameter
                continue
        return states

    def _find_obstacle(self) -> str | None:
        try:
            function = functools.partial(self._compute, self.model.terms)
            self.is_replayed = Tape(function, self._split(self._example.repeat(2, 0))).faithful
        except Exception as error:
            return describe(error)
        return None

    def _soft_terms(self, integers: Tensor, reals: Tensor) -> Tensor:
        return self.model.terms(integers, reals, soft=True)

    def _split(self, states: np.ndarray) -> list[Tensor]:
        parts = np.hsplit(states, [self.model.integers])
        return [torch.from_numpy(part.copy()).to(self.model.device) for part in parts]

    def _evaluate(
        self, function: RowFunction, states: np.ndarray, powers: Tensor | None = None
    ) -> np.ndarray:
        """The function at each state, or with ``powers`` the gradient of its weighted sum."""
        count = len(states)
        size = 1 if self.obstacle else min(self._most_rows, _power_of_two(count))
        if count <= size:
            try:
                return self._call(function, states, size, powers)
            except UnsupportedModel:
                raise
            except Exception as error:
                if isinstance(error, MemoryError) or "memory" in str(error):
                    raise
                if count == 1 and powers is not None:
                    return np.zeros_like(states[:, self.model.integers :])
                if count == 1:
                    self.failure = self.failure or describe(error)
                    return np.full_like(self._call(function, self._example, 1, None), -math.inf)
                size //= 2  # to find the rows that raise
        parts = (states[start : start + size] for start in range(0, count, size))
        return np.concatenate([self._evaluate(function, part, powers) for part in parts])

    def _call(
        self, function: RowFunction, states: np.ndarray, size: int, powers: Tensor | None
    ) -> np.ndarray:
        count = len(states)
        if count < size:  # few sizes make few tapes
            states = states[np.arange(size) % count]
        inputs = self._split(states) + ([] if powers is None else [powers])
        if not self.obstacle:
            return self._replay(function, inputs).cpu().numpy()[:count]
        if (known := self._known.get(key := (function, len(inputs), states.tobytes()))) is None:
            known = self._compute(function, *inputs).cpu().numpy()
            room = len(self._known) * (known.size + _ENTRY_NUMBERS) < _REMEMBERED_NUMBERS
            if room and self.model.integers == self.model.size:  # integer states recur
                self._known[key] = known
        return known.copy()

    def _compute(
        self, function: RowFunction, integers: Tensor, reals: Tensor, powers: Tensor | None = None
    ) -> Tensor:
        with torch.set_grad_enabled(powers is not None), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "There is a performance drop|Converting a tensor")
            reals = reals.detach().requires_grad_(powers is not None)
            if self.obstacle:
                result = function(integers[0], reals[0])[None]
            else:
                result = torch.vmap(function)(integers, reals)
            if powers is None:
                return result.contiguous()
            try:
                (gradient,) = torch.autograd.grad((result * powers).sum(), reals)
            except RuntimeError:  # an operator without a derivative, which leaves the other moves
                return torch.zeros_like(reals)
        return gradient.nan_to_num(0, 0, 0)

    def _replay(self, function: RowFunction, inputs: list[Tensor]) -> Tensor:
        """The first call records a tape, and the second checks it against the function itself."""
        key = (function, len(inputs), len(inputs[0]))
        if key not in self._tapes:
            recorded = Tape(functools.partial(self._compute, function), inputs)
            self._tapes[key] = recorded if recorded.faithful else None
            return recorded.output.clone()
        tape = self._tapes[key]
        if tape is not None and key in self._trusted:
            return tape(*inputs)
        expected = self._compute(function, *inputs)
        self._tapes[key] = None
        with contextlib.suppress(RuntimeError):  # from a shape that depends on values
            if tape is not None and torch.allclose(tape(*inputs), expected, 1e-12, 1e-12, True):
                self._tapes[key] = tape
                self._trusted.add(key)
        return expected


def describe(error: BaseException) -> str:
    """An exception, with the last line of the user's code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [f for f in frames if not any(Path(f.filename).is_relative_to(p) for p in _LIBRARIES)]
    frame = (ours or frames)[-1]
    reason = str(error).partition("\n")[0].partition(". ")[0]
    return f"{frame.filename}:{frame.lineno}, `{frame.line}` ({type(error).__name__}: {reason})"


def _power_of_two(least: int) -> int:
    return 1 << max(least - 1, 0).bit_length()


def _require_determinism(model: Model) -> None:
    with torch.no_grad():
        integers, reals = model.example.tensor_split([model.integers])
        first, *others = (model.terms(integers, reals) for _ in range(3))
    for (name, _), rows in model.rows.items():
        if not all(torch.allclose(first[rows], other[rows], 1e-9, 1e-9) for other in others):
            raise UnsupportedModel(
                f"the density of {name!r} differs between two runs at the same latents: draw every "
                "random number with pyro.sample, and switch dropout off"
            )
