"""The step floors of the paper's strategies: python -m tests.benchmarks.floors OUT

Runs are saved under OUT, so the same command resumes. The seeds are not those of the paper's study.
"""

import argparse
from pathlib import Path

import numpy as np

from ies import study
from ies.study._summary import aligned, write_csv

# Times 1 / n. Under Eq. 18 a TN step below 0.1 hardly ever moves, so its floors ignore n.
EQ_18_FLOORS = (0.001, 0.05, 0.1)
FLOORS = {"1+1": (0.3, 1, 3), "uncorrelated": (0.01, 0.1, 0.3, 1), "correlated": (0.01, 0.1, 0.3)}
PROBLEMS = ("sphere", "discus", "cigar", "rotated-ellipse", "hadamard-ellipse", "weighted-l1")
GRIDS = [(PROBLEMS, 8, range(50, 54)), (PROBLEMS, 32, range(50, 53)), (["sphere"], 80, (50, 51))]
BUDGET = "1500n"
TARGETS = np.append(np.logspace(3, -2, 11), 0)


def settings(kind, family):
    """Each (exact, floor)."""
    floors = [(True, floor) for floor in FLOORS[kind]]
    return floors + [(False, floor) for floor in EQ_18_FLOORS] * (family == "tn")


def area(run):
    """The share of the targets reached, averaged over the budget."""
    counts, errors = np.array(run["history"]).T
    reached = [counts[errors <= target].min(initial=run["budget"]) for target in TARGETS]
    return 1 - np.mean(reached) / run["budget"]


def measure(out, method, exact, floor, jobs):
    row = {"method": method, "exact": exact, "floor": f"{floor}/n" if exact else floor}
    for problems, n, seeds in GRIDS:
        name = f"{method},cache=false,exact={exact},min_step={floor / n if exact else floor}"
        grid = [name], problems, [n], [100], seeds
        runs = study.bench(out, *grid, budget=BUDGET, batched=True, jobs=jobs)
        row[f"solved_{n}"] = sum(run["solved"] for run in runs)
        row[f"area_{n}"] = round(float(np.mean([area(run) for run in runs])), 3)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--csv", type=Path, default=Path("docs/results/floors.csv"))
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    rows = [
        measure(args.out, f"{kind}-{family}", *setting, args.jobs)
        for kind in FLOORS
        for family in ("dg", "tn")
        for setting in settings(kind, family)
    ]
    print("\n".join(aligned([list(rows[0]), *(list(map(str, row.values())) for row in rows)])))
    write_csv(rows, args.csv)


if __name__ == "__main__":
    main()
