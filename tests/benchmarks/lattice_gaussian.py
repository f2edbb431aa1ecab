"""LatticeGaussian beside a sum over a box: python -m tests.benchmarks.lattice_gaussian"""

import time
import timeit

import numpy as np
import torch

from discrete_lattice import LatticeGaussian

REACH = 7.5  # deviations that the box must cover, for the same accuracy


def box_table(loc, covariance):
    halves = (REACH * covariance.diagonal().sqrt()).ceil().tolist()
    points = torch.cartesian_prod(*(torch.arange(-h, h + 1) for h in halves)) + loc.round()
    normal = torch.distributions.MultivariateNormal(loc, covariance, validate_args=False)
    return points, normal, normal.log_prob(points)


def box_log_prob(loc, covariance, x):
    _, normal, table = box_table(loc, covariance)
    return normal.log_prob(x) - table.logsumexp(0)


def box_sample(loc, covariance, x):
    points, _, table = box_table(loc, covariance)
    return points[torch.multinomial(table.softmax(0), len(x), replacement=True)]


def our_log_prob(loc, covariance, x):
    return LatticeGaussian(loc, covariance, validate_args=False).log_prob(x)


def our_sample(loc, covariance, x):
    return LatticeGaussian(loc, covariance, validate_args=False).sample([len(x)])


def seconds(function, loc, covariance, x):
    """The best of some calls, each with a new covariance, as in a fit."""
    sizes = iter(np.random.default_rng().uniform(1, 1.001, 5))
    timer = timeit.Timer(
        lambda: function(loc, covariance * next(sizes), x), timer=time.process_time
    )
    return min(timer.repeat(5, 1))


def problem(deviations, count):
    n = len(deviations)
    root = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0] * deviations
    loc, covariance = torch.full([n], 0.3).double(), torch.from_numpy(root @ root.T)
    return loc, covariance, LatticeGaussian(loc, covariance).sample([count])


def main():
    print("| deviations | values | log_prob, over the box's time | sample |\n|---|---|---|---|")
    for deviations in ([0.2, 3], [0.1, 0.5, 1, 3]):
        for count in (10, 10**5):
            case = problem(deviations, count)
            pairs = (our_log_prob, box_log_prob), (our_sample, box_sample)
            ratios = [f"{seconds(a, *case) / seconds(b, *case):.2g}" for a, b in pairs]
            print(f"| {str(deviations)[1:-1]} | {count:,} | {' | '.join(ratios)} |")
    for low, high in ((0.01, 0.1), (0.01, 16), (0.4, 0.4), (1, 10)):
        case = problem(np.geomspace(low, high, 10), 1000)
        times = [f"{1000 * seconds(f, *case):.0f} ms" for f in (our_log_prob, our_sample)]
        print(f"n = 10, deviations {low} to {high}, 1,000 values:", *times)


if __name__ == "__main__":
    main()
