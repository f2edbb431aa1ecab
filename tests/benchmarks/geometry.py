"""closest_points beside fpylll: python -m tests.benchmarks.geometry"""

import time

import numpy as np

from discrete_lattice.geometry import closest_points
from tests.discrete_lattice.geometry.lattices import fpylll_closest, rotated

PROBLEMS = 5


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def main():
    print("| n | condition | ours, ms | fpylll, ms | ours over fpylll |\n|---|---|---|---|---|")
    for n in (10, 20, 30, 40):
        for condition in (1e4, 1e10):
            rng, seconds = np.random.default_rng(n), np.zeros(3)
            for _ in range(PROBLEMS):
                problem = rng.normal(0, 50, n), rotated(n, condition, rng)
                (points, _), ours = timed(closest_points, *problem)
                _, after_lll = timed(fpylll_closest, *problem)
                point, after_bkz = timed(fpylll_closest, *problem, min(n, 20))
                assert points[0].tolist() == point.tolist()
                seconds += ours, after_lll, after_bkz
            ours, peer = 1000 * seconds[0] / PROBLEMS, 1000 * seconds[1:].min() / PROBLEMS
            print(f"| {n} | {condition:.0e} | {ours:.1f} | {peer:.1f} | {ours / peer:.1f} |")


if __name__ == "__main__":
    main()
