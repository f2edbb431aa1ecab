"""The problem that a run gets: a built-in one, a user's, one of COCO's, or a table."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .. import problems
from .._files import load_function, optional
from ._tables import Table
from ._task import Objective, Task

# Each protocol's (half-width of the region of starts, first mean step, whether optima are random).
# The steps are those of normals with deviations 25 and 2000 / 6.
PROTOCOLS = {"shifted": (50, 20.0, True), "paper": (1000, 2000 / 6 * math.sqrt(2 / math.pi), False)}

MIXINT = "bbob-mixint"
MIXINT_FUNCTIONS = {f"{MIXINT}-f{number:02}": number for number in range(1, 25)}
_MIXINT_DIMENSIONS = (5, 10, 20, 40, 80, 160)
_MIXINT_INSTANCES = 15
_MIXINT_PRECISION = 1e-8  # COCO's last target
# The suite multiplies each bbob function by a power of ten, and does not tell the least value.
_MIXINT_POWERS = (
    *(0, -3, -1, -1, 0, -2, 0, -2, -2, -3, -2, -4),
    *(-1, 0, -1, 0, 1, 0, 1, -1, 0, 0, 1, -1),
)


@dataclasses.dataclass(frozen=True, eq=False)
class Instance:
    """A task, with what the method is not told.

    :param target: A value this low counts as the minimum.
    :param snap: Moves points to those that are in fact evaluated.
    """

    task: Task
    function: Objective
    minimum: float
    target: float
    snap: Callable[[np.ndarray], np.ndarray] = np.asarray


def from_factory(name: str, n: int, condition: float, seed: int, protocol: str) -> Instance:
    """A problem of ``ies.problems``, or ``file.py:factory``."""
    reach, step, shifted = PROTOCOLS[protocol]
    rng = np.random.default_rng([seed, n])
    centre = rng.integers(-reach, reach + 1, n) if shifted else 7 * (-1) ** np.arange(n)
    if ".py:" in name:
        problem = load_function(name)(centre, condition, seed)
        if not isinstance(problem, problems.Problem):
            raise ValueError(f"{name} must return an ies.problems.Problem")
    elif name in problems.PROBLEMS:
        problem = problems.make(name, n, condition, centre=centre, seed=seed)
    else:
        raise ValueError(
            f"problem must be one of {', '.join(problems.PROBLEMS)}, {MIXINT}, {MIXINT}-f01 to "
            f"-f24, a CSV file, a folder of them, or file.py:factory; not {name!r}"
        )
    if problem.bounds is None:
        x0 = rng.integers(-reach, reach + 1, len(problem.optimum))
    else:
        low, high = np.array(problem.bounds).T
        x0, step = rng.integers(low, high + 1), float(np.mean(high - low + 1)) / 5
    task = Task(np.ones(len(x0), dtype=bool), problem.bounds, x0, step, seed)
    return Instance(task, problem, problem.minimum, problem.target)


def from_coco(name: str, n: int, seed: int) -> Instance:
    """A function of ``bbob-mixint``. Seeds 0 to 14 are its instances 1 to 15, and so on in turn."""
    if n not in _MIXINT_DIMENSIONS:
        raise ValueError(f"dimensions must be among {_MIXINT_DIMENSIONS} for {MIXINT}, not {n}")
    cocoex = optional("cocoex", "bench")
    number, instance = MIXINT_FUNCTIONS[name], 1 + seed % _MIXINT_INSTANCES
    suite = cocoex.Suite(
        MIXINT, f"instances:{instance}", f"dimensions:{n} function_indices:{number}"
    )
    problem = suite.get_problem(0)

    # The problem points into its suite, which the default argument keeps alive.
    def function(points: np.ndarray, suite: object = suite) -> np.ndarray:
        return np.array([problem(x) for x in points])

    # The least value depends on the function and the instance, not on the dimension.
    unscaled = cocoex.BareProblem("bbob", number, 2, instance).best_value()
    minimum = unscaled * 10.0 ** _MIXINT_POWERS[number - 1]
    bounds = list(zip(problem.lower_bounds.tolist(), problem.upper_bounds.tolist()))
    task = Task(np.arange(n) < problem.number_of_integer_variables, bounds, None, None, seed)
    return Instance(task, function, minimum, minimum + _MIXINT_PRECISION)


def from_table(table: Table, seed: int) -> Instance:
    """The start is random: at the middle, every seed would share the luck of one row."""
    x0 = np.random.default_rng([seed, table.n]).integers(table.sizes)
    bounds = [(0, size - 1) for size in table.sizes.tolist()]
    task = Task(np.ones(table.n, dtype=bool), bounds, x0, None, seed)
    return Instance(task, table.look_up, table.minimum, table.minimum, table.snap)
