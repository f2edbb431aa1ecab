"""The whole comparison: python -m tests.benchmarks.comparison OUT --tables FOLDER

Runs are saved under OUT, so the same command resumes. It prints the figures of docs/comparison.md,
and writes the CSV files and the picture under --docs.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from ies import study
from ies.study._instances import MIXINT
from ies.study._scores import TABLES, format_scores
from ies.study._summary import format_table, write_csv

from . import curves

OURS = "auto lattice"
CMA = "pycma catcmawm"
MORE = "tests/benchmarks/problems.py"
SEPARABLE = f"cigar {MORE}:separable"
ROTATED = "hadamard-ellipse random-ellipse fractional-ellipse"
FEW = "cigar random-ellipse fractional-ellipse"
OTHERS = f"bound-ellipse corner-ellipse weighted-l1 onemax leadingones {MORE}:root {MORE}:staircase"
INSTANCES = range(110, 115)  # bbob-mixint's 6 to 10
SEEDS = range(100, 120)


class Stage(NamedTuple):
    """A grid. The slower a method, the fewer the seeds and the smaller the budget."""

    suite: str
    budget: str
    dimensions: list[int]
    seeds: range
    methods: str
    problems: str = MIXINT
    condition: float = 1e4

    @property
    def folder(self):
        """The comparison of "lattice" shares the peers' runs with that of "auto"."""
        return f"{self.suite.replace('ranks', 'mixint')}-{self.budget}"


STAGES = [
    Stage("mixint", "1000n", [10, 20], INSTANCES, "auto pycma"),
    Stage("mixint", "1000n", [10, 20], INSTANCES[:1], "catcmawm"),
    Stage("mixint", "100n", [10, 20], INSTANCES[1:], "catcmawm"),
    Stage("mixint", "100n", [10, 20], INSTANCES, "lattice"),
    Stage("mixint", "1000n", [10], INSTANCES[:1], "lq-cma-es"),
    Stage("mixint", "100n", [10], INSTANCES, "lq-cma-es"),
    Stage("mixint", "100n", [20], INSTANCES[:1], "lq-cma-es"),
    Stage("mixint", "30n", [20], INSTANCES, "lq-cma-es"),
    Stage("mixint", "10n", [10], INSTANCES[:1], "optuna-tpe nomad"),
    Stage("tables", "200", [1], SEEDS, f"{OURS} random optuna-tpe"),
    Stage("tables", "100", [1], SEEDS[:1], "nomad optuna-gp"),
    Stage("tables", "50", [1], SEEDS[1:5], "optuna-gp"),
    Stage("ranks", "1000n", [10, 20], INSTANCES[:3], f"lattice {CMA}"),
    Stage("ranks", "100n", [10, 20], INSTANCES[3:], f"lattice {CMA}"),
    Stage("ranks", "1000n", [40], INSTANCES[:1], f"lattice {CMA}"),
    Stage("quadratics", "5000n", [16, 32], SEEDS[:2], "auto", f"{SEPARABLE} {ROTATED}", 1e6),
    Stage("quadratics", "5000n", [64], SEEDS[:2], "auto", f"{SEPARABLE} random-ellipse", 1e6),
    Stage("quadratics", "5000n", [64], SEEDS[:1], "auto", "fractional-ellipse", 1e2),
    Stage("quadratics", "5000n", [128], SEEDS[:1], "auto", "random-ellipse", 1e6),
    Stage("quadratics", "5000n", [16], SEEDS[:2], "lattice pycma", FEW, 1e6),
    Stage("quadratics", "1000", [16], SEEDS[:2], "lq-cma-es", FEW, 1e6),
    Stage("others", "10000", [10], SEEDS[:5], OURS, OTHERS),
    Stage("others", "20000", [4], SEEDS[:15], OURS, "gear-train rastrigin rosenbrock"),
]
PANELS = [
    (f"{MIXINT}, n = 10", INSTANCES, "bbob-mixint, n = 10, instances 6 to 10"),
    (f"{MIXINT}, n = 20", INSTANCES, "bbob-mixint, n = 20, instances 6 to 10"),
    (TABLES, SEEDS, "7 tuning tables, 20 seeds"),
]


def run(stage, out, tables, jobs):
    problems = [tables] if stage.suite == "tables" else stage.problems.split()
    grid = stage.methods.split(), problems, stage.dimensions, [stage.condition], stage.seeds
    return study.bench(out / stage.folder, *grid, budget=stage.budget, jobs=jobs)


def report(runs, docs):
    """``runs`` maps each suite to its runs."""
    for folder in ("results", "images"):
        (docs / folder).mkdir(parents=True, exist_ok=True)
    outside = runs["mixint"] + runs["tables"]
    rows = study.scores(outside, against="auto")
    print(format_scores(rows, "auto"))
    write_csv(rows, docs / "results/scores.csv")
    rows = study.scores(runs["ranks"], against="lattice")
    print(format_scores(rows, "lattice"))
    write_csv(rows, docs / "results/scores-lattice.csv")
    for suite in ("quadratics", "others"):
        rows = study.summarize(runs[suite])
        print(format_table(rows))
        write_csv(rows, docs / f"results/{suite}.csv")
    curves.draw(outside, PANELS, docs / "images/comparison.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--tables", type=Path, required=True, help="the folder of tuning tables")
    parser.add_argument("--docs", type=Path, default=Path("docs"))
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    runs = {stage.suite: [] for stage in STAGES}
    for stage in STAGES:
        runs[stage.suite] += run(stage, args.out, args.tables, args.jobs)
    report(runs, args.docs)


if __name__ == "__main__":
    main()
