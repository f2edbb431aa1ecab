"""The own time of the method "auto" beside its peers', and its memory.

    python -m tests.benchmarks.overhead time 4 10 20
    python -m tests.benchmarks.overhead memory 10 1000000

The objective is a Rastrigin function with no zero on the lattice, so that no run ends early. Its
cost is taken off. Run with one thread.
"""

import resource
import sys
import time

import numpy as np

import ies
from ies.strategies import Auto

HIGH = 50


class Objective:
    def __init__(self):
        self.seconds, self.count = 0.0, 0

    def __call__(self, x):
        started = time.process_time()
        z = (np.asarray(x) - 7.3) / 10
        values = (z**2 + 10 * (1 - np.cos(2 * np.pi * z))).sum(-1)
        self.seconds, self.count = (
            self.seconds + time.process_time() - started,
            self.count + values.size,
        )
        return values


def auto(fun, n, budget):
    bounds = [(-HIGH, HIGH)] * n
    ies.minimize(fun, bounds=bounds, method="auto", budget=budget, seed=0, vectorized=True)


def tpe(fun, n, budget):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(lambda t: fun([t.suggest_int(f"x{i}", -HIGH, HIGH) for i in range(n)]), budget)


def pycma(fun, n, budget):
    """Started afresh, with the same population, whenever it stops."""
    import cma

    options = {"integer_variables": list(range(n)), "bounds": [-HIGH, HIGH], "verbose": -9}
    while fun.count < budget:
        search = cma.CMAEvolutionStrategy([0] * n, HIGH / 2, {**options, "seed": 1 + fun.count})
        while fun.count < budget and not search.stop():
            x = search.ask()
            search.tell(x, fun(x).tolist())


def own_time(method, n, budget):
    """Seconds per evaluation."""
    fun, started = Objective(), time.process_time()
    method(fun, n, budget)
    return (time.process_time() - started - fun.seconds) / fun.count


def times(*dimensions):
    for method in (auto, tpe, pycma):  # imports are not counted
        own_time(method, 2, 20)
    for n in dimensions:
        # pycma's cost per evaluation does not change during a run, so a short one measures it.
        for peer, budget, short in ((tpe, 25, 25), (tpe, 200, 200), (pycma, 5000 * n, 3000)):
            ours, theirs = own_time(auto, n, budget), own_time(peer, n, short)
            print(
                f"n = {n}, {budget} evaluations: auto {ours * 1e3:.3f} ms, "
                f"{peer.__name__} {theirs * 1e3:.3f} ms, ratio {ours / theirs:.2f}"
            )


def memory(n, budget):
    """Of the strategy alone, without the cache of ``minimize``."""
    fun, search = Objective(), Auto(bounds=[(-HIGH, HIGH)] * n, seed=0)
    start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for share in (0.1, 1):
        while fun.count < share * budget:
            search.learn([(0, value) for value in fun(search.propose()).tolist()])
        growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - start
        print(f"n = {n}, {fun.count} evaluations: the peak grew by {growth / 1024:.0f} MB")


if __name__ == "__main__":
    {"time": times, "memory": memory}[sys.argv[1]](*map(int, sys.argv[2:]))
