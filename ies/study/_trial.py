"""One run of one method on one problem."""

import contextlib
import dataclasses
import hashlib
import math
import time
from typing import Any

import numpy as np

from .. import problems
from .._files import load_function
from ._methods import resolve

FORMAT, VERSION = "ies-run", 1

# Each protocol's (half-width of the region of starts, first mean step, whether optima are random).
# The steps are those of normals with deviations 25 and 2000 / 6.
PROTOCOLS = {"shifted": (50, 20.0, True), "paper": (1000, 2000 / 6 * math.sqrt(2 / math.pi), False)}


@dataclasses.dataclass(frozen=True)
class Trial:
    method: str
    problem: str
    n: int
    condition: float
    seed: int
    budget: int
    protocol: str

    @property
    def file_name(self) -> str:
        key = repr(dataclasses.astuple(self)).encode()
        return hashlib.sha256(key).hexdigest()[:20] + ".json"

    def instance(self) -> tuple[problems.Problem, np.ndarray, float]:
        """The problem, the start and the first step. Every method gets the same for a seed."""
        reach, step, shifted = PROTOCOLS[self.protocol]
        rng = np.random.default_rng([self.seed, self.n])
        centre = (
            rng.integers(-reach, reach + 1, self.n) if shifted else 7 * (-1) ** np.arange(self.n)
        )
        if ".py:" in self.problem:
            problem = load_function(self.problem)(centre, self.condition, self.seed)
            if not isinstance(problem, problems.Problem):
                raise ValueError(f"{self.problem} must return an ies.problems.Problem")
        else:
            problem = problems.make(
                self.problem, self.n, self.condition, centre=centre, seed=self.seed
            )
        if problem.bounds is None:
            return problem, rng.integers(-reach, reach + 1, len(problem.optimum)), step
        low, high = np.array(problem.bounds).T
        return problem, rng.integers(low, high + 1), float(np.mean(high - low + 1)) / 5

    def run(self) -> dict[str, Any]:
        problem, x0, step = self.instance()
        solver, recorder = resolve(self.method, len(x0)), _Recorder(problem, self.budget)
        started = time.process_time()
        with contextlib.suppress(_Finished):
            solver(recorder, x0, step, problem.bounds, self.seed)
        return {
            "format": FORMAT,
            "version": VERSION,
            **dataclasses.asdict(self),
            "evaluations": recorder.count,
            "solved": recorder.solved,
            "error": recorder.history[-1][1] if recorder.history else math.inf,
            "x": recorder.x,
            "history": recorder.history,
            "seconds": time.process_time() - started,
        }


class _Finished(Exception):
    pass


class _Recorder:
    """Counts evaluations in the same way for every method, up to the first that is optimal."""

    def __init__(self, problem: problems.Problem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.minimum, self.target = problem.minimum, problem.target
        self.count, self.best, self.solved = 0, math.inf, False
        self.x: list[int] = []
        self.history: list[tuple[int, float]] = []  # (evaluations, value above the minimum)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = x[: self.budget - self.count]
        values = self.problem(x)
        for i, value in enumerate(values.tolist()):
            self.count += 1
            if value < self.best:
                self.best, self.x, self.solved = value, x[i].tolist(), value <= self.target
                self.history.append((self.count, 0.0 if self.solved else value - self.minimum))
            if self.solved or self.count == self.budget:
                raise _Finished
        return values
