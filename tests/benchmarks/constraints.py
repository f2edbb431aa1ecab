"""The tables of docs/constraints.md and docs/optuna.md.

python -m tests.benchmarks.constraints linear [METHOD]
python -m tests.benchmarks.constraints optuna
"""

import math
import sys
import time
import warnings

import numpy as np

import ies
from tests.ies.constraints import problems

# Instances below 100 were used in development.
FIRST = 100
GAP = 0.005
LINEAR = {
    "knapsack, 100 items": (problems.knapsack, 20),
    "assignment, 10 by 10": (problems.assignment, 3),
    "transport, 6 by 8": (problems.transport, 3),
    "200 units among 20": (problems.allocation, 3),
}


def linear(*method):
    options = {"method": method[0]} if method else {}
    print("| problem | within 0.5% | median evaluations | most | ms per evaluation |")
    for name, (problem, count) in LINEAR.items():
        reached, counts, started = 0, [], time.process_time()
        for seed in range(FIRST, FIRST + count):
            fun, best, arguments = problem(seed)
            target = best + GAP * abs(best)
            result = ies.minimize(
                fun, **arguments, **options, budget=20_000, target=target, seed=seed
            )
            reached += result.fun <= target
            counts.append(result.nfev)
        cost = 1000 * (time.process_time() - started) / sum(counts)
        spent = f"{np.median(counts):,.0f} | {max(counts):,}"
        print(f"| {name} | {reached} of {count} | {spent} | {cost:.1f} |", flush=True)


def valley(trial, shift):
    x = np.array([trial.suggest_int(f"x{i}", -100, 100) for i in range(5)]) - 100 * shift[:5]
    return float((np.cumsum(np.rint(x)) ** 2).sum())


def mixed(trial, shift):
    rate = math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 3 + 2 * shift[0]
    width = math.log2(trial.suggest_int("width", 8, 1024, log=True)) - 6 - 2 * shift[1]
    depth = trial.suggest_int("depth", 1, 12) - round(6 + 5 * shift[2])
    dropout = trial.suggest_float("dropout", 0, 1) - 0.5 - shift[3] / 2
    kind = trial.suggest_categorical("kind", [0, 1, 2, 3]) != int(2 + 2 * shift[4])
    smooth = abs(rate + width / 2) ** 1.5 + abs(width) + abs(depth) / 2 + 4 * dropout**2
    return math.log1p(smooth + kind)


def rugged(trial, shift):
    x = np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(4)]) - 4 * shift[:4]
    return float((x**2 + 3 * (1 - np.cos(2 * np.pi * x))).sum())


def studies(seeds=5, n_trials=100):
    import optuna

    from ies.optuna import LatticeSampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    samplers = {
        "auto": lambda seed: LatticeSampler(method="auto", seed=seed),
        "lattice": lambda seed: LatticeSampler(method="lattice", seed=seed),
        "TPESampler": lambda seed: optuna.samplers.TPESampler(seed=seed),
        "RandomSampler": optuna.samplers.RandomSampler,
    }
    print("| sampler | valley | mixed | rugged | ms per trial |")
    for name, sampler in samplers.items():
        medians, started = [], time.process_time()
        for objective in (valley, mixed, rugged):
            values = []
            for seed in range(FIRST, FIRST + seeds):
                shift = np.random.default_rng(seed).uniform(-0.9, 0.9, 5)
                study = optuna.create_study(sampler=sampler(seed))
                study.optimize(lambda t, f=objective, s=shift: f(t, s), n_trials=n_trials)
                values.append(study.best_value)
            medians.append(f"{np.median(values):.3g}")
        cost = 1000 * (time.process_time() - started) / (3 * seeds * n_trials)
        print(f"| {name} | {' | '.join(medians)} | {cost:.1f} |")


if __name__ == "__main__":
    {"linear": linear, "optuna": studies}[sys.argv[1]](*sys.argv[2:])
