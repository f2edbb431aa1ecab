"""Constrained problems with independent exact answers, and a loop that runs a strategy."""

import math

import numpy as np
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp


def search(strategy, fun, budget, target=-math.inf):
    """Every distinct point asked for, as {bytes of its row: (value, point)}."""
    seen = {}
    for _ in range(budget):
        points, names = strategy.ask(), [row.tobytes() for row in strategy.propose()]
        for name, point in zip(names, points):
            if name not in seen:
                seen[name] = fun(point), point
            if len(seen) == min(budget, strategy.volume) or seen[name][0] <= target:
                return seen
        strategy.tell(points, [seen[name][0] for name in names])
    return seen


def least(seen):
    return min(value for value, _ in seen.values())


def points(seen):
    return np.array([point for _, point in seen.values()])


def table_sums(rows, columns):
    """The matrix that gives a flattened table's row sums, and then its column sums."""
    return np.vstack([np.kron(np.eye(rows), np.ones(columns)), np.tile(np.eye(columns), rows)])


def knapsack(seed, n=100):
    """Each problem is (fun, its least value, arguments). This one is by dynamic programming."""
    weights, values = np.random.default_rng(seed).integers(1, 100, (2, n))
    best = np.zeros(weights.sum() // 4 + 1, int)
    for weight, value in zip(weights, values):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    limit = LinearConstraint(weights, ub=len(best) - 1)
    return lambda x: -values @ x, -best[-1], {"bounds": [(0, 1)] * n, "constraints": limit}


def assignment(seed, n=10):
    costs = np.random.default_rng(seed).integers(1, 100, (n, n))
    once = LinearConstraint(table_sums(n, n), 1, 1)
    arguments = {"bounds": [(0, 1)] * n**2, "constraints": once}
    return lambda x: costs.ravel() @ x, costs[linear_sum_assignment(costs)].sum(), arguments


def transport(seed, rows=6, columns=8):
    rng, sums = np.random.default_rng(seed), table_sums(rows, columns)
    costs, totals = rng.integers(1, 30, rows * columns), sums @ rng.integers(0, 20, rows * columns)
    balance = LinearConstraint(sums, totals, totals)
    arguments = {"x0": np.zeros(rows * columns, int), "bounds": (0, None), "constraints": balance}
    return lambda x: costs @ x, round(milp(costs, constraints=balance).fun), arguments


def allocation(seed, n=20):
    """With diminishing returns, handing out one unit at a time is exact."""
    weights, best = np.random.default_rng(seed).uniform(0.1, 3, n) ** 2, np.zeros(n, int)
    for _ in range(10 * n):
        best[(weights * np.log1p(1 / (best + 1))).argmax()] += 1
    total = LinearConstraint(np.ones(n), 10 * n, 10 * n)

    def fun(x):
        return -weights @ np.log1p(x)

    return fun, fun(best), {"bounds": [(0, 10 * n)] * n, "constraints": total}
