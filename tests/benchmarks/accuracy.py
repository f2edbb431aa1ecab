"""RoundedMultivariateNormal.log_prob against SciPy: python -m tests.benchmarks.accuracy"""

import warnings

import numpy as np
import scipy.stats
import torch

from discrete_lattice import RoundedMultivariateNormal


def main():
    warnings.simplefilter("ignore", RuntimeWarning)
    rng, generator = np.random.default_rng(0), torch.Generator().manual_seed(0)
    print("| n | principal deviations | largest error | SciPy against itself |\n|---|---|---|---|")
    for n in (3, 8, 16, 32):
        for least in (1, 0.3, 0.1):
            errors, noise = [], []
            for _ in range(5):
                root = scipy.stats.ortho_group.rvs(n, random_state=rng) * np.geomspace(least, 5, n)
                law = RoundedMultivariateNormal(0, root @ root.T)
                y = law.sample((), generator).numpy()
                cell = {
                    "cov": root @ root.T,
                    "lower_limit": y - 0.5,
                    "maxpts": 500_000,
                    "abseps": 0,
                }
                first, second = (
                    np.log(scipy.stats.multivariate_normal.cdf(y + 0.5, **cell, rng=rng))
                    for _ in range(2)
                )
                errors.append(abs(law.log_prob(y).item() - (first + second) / 2))
                noise.append(abs(first - second))
            print(f"| {n} | {least} to 5 | {max(errors):.0e} | {max(noise):.0e} |", flush=True)


if __name__ == "__main__":
    main()
