"""The error of RoundedMultivariateNormal.log_prob: python -m tests.benchmarks.accuracy"""

import time

import numpy as np
import scipy.special
import scipy.stats
import torch

from discrete_lattice import RoundedMultivariateNormal

THIN, WIDE, CASES = 0.1, 5, 5


def scored(covariance, generator):
    """A draw, its log_prob, and the time that took."""
    law = RoundedMultivariateNormal(0, covariance)
    y, start = law.sample((), generator), time.process_time()
    return y.numpy(), law.log_prob(y).item(), time.process_time() - start


def by_scipy(y, covariance, rng):
    cell = {"cov": covariance, "lower_limit": y - 0.5, "maxpts": 500_000, "abseps": 0}
    return np.log(scipy.stats.multivariate_normal.cdf(y + 0.5, **cell, rng=rng))


def by_quadrature(y, loadings):
    """Given two common factors, the coordinates are independent: sum over a fine grid of those."""
    ticks = np.linspace(-2, 2, 401)
    shifts = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    # The grid is square in units in which the cell's image is about one wide.
    root = np.linalg.cholesky(np.linalg.inv(loadings.T @ loadings / len(y) + np.eye(2) / 25))
    factors = np.linalg.lstsq(loadings, y)[0] + shifts @ root.T
    gaps = abs(y - factors @ loadings.T)
    masses = scipy.special.ndtr((0.5 - gaps) / THIN) - scipy.special.ndtr((-0.5 - gaps) / THIN)
    area = np.linalg.det(root) * (ticks[1] - ticks[0]) ** 2
    return np.log(masses.prod(1) @ scipy.stats.norm.pdf(factors).prod(1) * area)


def main():
    rng, generator = np.random.default_rng(0), torch.Generator().manual_seed(0)
    print("| n | two factors | graded | SciPy against itself | seconds |\n|---|---|---|---|---|")
    for n in (3, 8, 16, 32):
        rows = []
        for _ in range(CASES):
            loadings = 2 * rng.normal(size=(n, 2))
            y, found, first = scored(loadings @ loadings.T + THIN**2 * np.eye(n), generator)
            factor_error = abs(found - by_quadrature(y, loadings))

            root = scipy.stats.ortho_group.rvs(n, random_state=rng) * np.geomspace(THIN, WIDE, n)
            y, found, second = scored(root @ root.T, generator)
            a, b = (by_scipy(y, root @ root.T, rng) for _ in range(2))
            rows.append([factor_error, abs(found - (a + b) / 2), abs(a - b), max(first, second)])
        *errors, seconds = np.max(rows, axis=0)
        print(f"| {n} |", *(f"{error:.0e} |" for error in errors), f"{seconds:.2g} |", flush=True)


if __name__ == "__main__":
    main()
