"""Other libraries' optimisers, each through its own entry point and with its own defaults."""

import dataclasses
import functools
import itertools
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._files import optional
from . import _peers_cma
from ._task import Objective, Task

# Peers use global generators, loggers and callbacks, so a process runs one at a time.
_ALONE = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Peer:
    """Call it as a solver.

    :param search: Gets the imported ``module``, the objective and the task.
    :param is_slow: Whether it needs a time limit.
    :param revision: Goes up whenever ``search`` changes, so that older runs are told apart.
    """

    search: Callable[[Any, Objective, Task], None]
    module: str
    is_slow: bool = False
    revision: int = 1

    def load(self) -> Any:
        return optional(self.module, "bench")

    def __call__(self, fun: Objective, task: Task) -> None:
        with _ALONE, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.search(self.load(), fun, task)


def _random_search(random: Any, fun: Objective, task: Task) -> None:
    rng = random.default_rng([task.seed, 1])
    fun(task.rounded([task.mean]))
    while True:
        fun(task.uniform(rng)[None])


def _differential_evolution(optimize: Any, fun: Objective, task: Task) -> None:
    """SciPy's, restarted whenever it converges."""
    rng = np.random.default_rng(task.seed)
    for restart in itertools.count():
        optimize.differential_evolution(
            lambda x: fun(task.rounded([x]))[0],
            task.box.T,
            x0=None if restart else task.mean.clip(*task.box),
            integrality=task.integrality,
            seed=rng,
        )


def _optuna(sampler: str, optuna: Any, fun: Objective, task: Task) -> None:
    """``study.optimize``, with the start as the first trial."""
    names = [f"x{i}" for i in range(len(task.integrality))]
    kinds = [int if is_integer else float for is_integer in task.integrality]

    def objective(trial: Any) -> float:
        suggest = {int: trial.suggest_int, float: trial.suggest_float}
        variables = zip(names, kinds, *task.box)
        x = [suggest[kind](name, kind(low), kind(high)) for name, kind, low, high in variables]
        return float(fun(task.rounded([x]))[0])

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=task.seed))
        start = task.rounded(task.mean)
        study.enqueue_trial({name: kind(x) for name, kind, x in zip(names, kinds, start)})
        study.optimize(objective)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _nomad(nomad: Any, fun: Objective, task: Task) -> None:
    """``PyNomad.optimize``, restarted from a random point whenever its mesh has converged."""
    raised: list[BaseException] = []

    def blackbox(point: Any) -> int:
        # An exception cannot pass through NOMAD. Evaluations fail until the iteration ends.
        if raised:
            return 0
        try:
            x = [point.get_coord(i) for i in range(point.size())]
            point.setBBO(repr(float(fun(task.rounded([x]))[0])).encode())
        except BaseException as error:
            raised.append(error)
        return int(not raised)

    def should_stop(block: Any) -> bool:
        return bool(raised)

    kinds = " ".join("I" if is_integer else "R" for is_integer in task.integrality)
    settings = ["BB_OUTPUT_TYPE OBJ", f"BB_INPUT_TYPE ( {kinds} )", "DISPLAY_DEGREE 0"]
    if not task.is_mixed:  # NOMAD's own default, which it would announce on the standard output
        settings.append(f"MAX_EVAL {min(100 * 3 ** len(task.integrality), 10**6)}")
    low, high = ([], []) if task.bounds is None else task.box.tolist()
    rng, start = np.random.default_rng([task.seed, 1]), task.rounded(task.mean)
    nomad.setCustomMegaIterEndCallback(should_stop)
    while not raised:
        seed = int(rng.integers(1, 2**15))  # small, as seeding takes that many steps
        nomad.setSeed(0)  # NOMAD ignores a SEED that equals its current one
        nomad.optimize(blackbox, start.tolist(), low, high, [*settings, f"SEED {seed}"])
        start = task.uniform(rng)
    raise raised[0]


# Revision 1 of the first three paid for repeated points, and pycma's had its population forced.
PEERS = {
    "pycma": Peer(_peers_cma.pycma, "cma", revision=2),
    "cmaes-margin": Peer(_peers_cma.cma_with_margin, "cmaes", revision=2),
    "scipy-de": Peer(_differential_evolution, "scipy.optimize", revision=2),
    "lq-cma-es": Peer(_peers_cma.lq_cma, "cma", is_slow=True),
    "catcmawm": Peer(_peers_cma.catcma_with_margin, "cmaes"),
    "optuna-tpe": Peer(functools.partial(_optuna, "TPESampler"), "optuna", is_slow=True),
    "optuna-gp": Peer(functools.partial(_optuna, "GPSampler"), "optuna", is_slow=True),
    "nomad": Peer(_nomad, "PyNomad", is_slow=True),
    "random": Peer(_random_search, "numpy.random"),
}
