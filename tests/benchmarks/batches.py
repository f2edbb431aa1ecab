"""What batches save: OMP_NUM_THREADS=1 python -m tests.benchmarks.batches"""

import tempfile

from ies import study

PROBLEMS = ("discus", "cigar", "rotated-ellipse", "hadamard-ellipse")
CONDITIONS = (1e1, 1e2, 1e3, 1e4, 1e5, 1e6)
SIZES, BUDGET = (32, 128), 1500


def microseconds(method, n, batched, budget=BUDGET):
    """The CPU time of an evaluation, over one seed of the paper's 24 programs."""
    with tempfile.TemporaryDirectory() as out:
        grid = [method], PROBLEMS, [n], CONDITIONS, [0]
        runs = study.bench(out, *grid, budget=budget, protocol="paper", batched=batched, jobs=1)
    return 1e6 * sum(run["seconds"] for run in runs) / sum(run["evaluations"] for run in runs)


def main():
    microseconds("paper:correlated-dg", 32, True, budget=100)  # Numba compiles
    print("| strategy | n | alone, µs | batched, µs | speed-up |\n|---|---|---|---|---|")
    for kind in ("1+1", "uncorrelated", "correlated"):
        for n in SIZES:
            alone, together = (microseconds(f"paper:{kind}-dg", n, way) for way in (False, True))
            print(f"| {kind}-dg | {n} | {alone:.0f} | {together:.1f} | {alone / together:.1f} |")


if __name__ == "__main__":
    main()
