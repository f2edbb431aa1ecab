"""The paper's 24 quadratic programs: which strategy wins, and what that depends on."""

import itertools
from typing import Any

import numpy as np

from ._plotting import REFERENCES, Context, panels, where
from ._summary import Row, grouped, pairwise_wins, summarize, write_csv

_SUBSETS = {
    "separable": ("discus", "cigar"),
    "non-separable": ("rotated-ellipse", "hadamard-ellipse"),
}
_CONDITIONS = 10.0 ** np.arange(1, 7)
_FOUR = [f"paper:{kind}correlated-{family}" for family in ("dg", "tn") for kind in ("un", "")]
_ALL = [*_FOUR, *REFERENCES]
_BASE, _SMALL_POPULATION = "base", ",parents=5,population=35"
# The references cannot be batched, and the long runs cost ten times as much, so they have fewer.
_SEEDS, _LONG_SEEDS, _REFERENCE_SEEDS = 5, 2, 1


def _runs(context: Context, sizes: list[int], budget: int) -> list[Row]:
    """Each run with its ``setting``. What the paper leaves open is varied at the least size."""

    def run(
        setting: str, methods: list[str], sizes: list[int], seeds: int, times: int = 1
    ) -> list[Row]:
        grid = methods, itertools.chain(*_SUBSETS.values()), sizes, _CONDITIONS
        folder = "programs" if times == 1 else "long-programs"
        runs = context.bench(
            folder, *grid, range(1 if context.quick else seeds), budget=budget * times
        )
        return [{**run, "setting": setting, "method": run["method"].split(",")[0]} for run in runs]

    return [
        *run(_BASE, _FOUR, sizes, _SEEDS),
        *run(_BASE, ["paper:uncorrelated-du"], sizes[:1], _SEEDS),
        *run(_BASE, REFERENCES, sizes, _REFERENCE_SEEDS),
        *run("population 35", [name + _SMALL_POPULATION for name in _FOUR], sizes[:1], _SEEDS),
        *run("ten times the budget", _FOUR, sizes[:1], _LONG_SEEDS, times=10),
    ]


def wins(context: Context) -> tuple[Any, list[Row]]:
    sizes, budget = ([8], 1000) if context.quick else ([32, 64, 128], 100_000)
    summary, rows = [], []
    for (setting, n), runs in grouped(_runs(context, sizes, budget), "setting", "n").items():
        summary += [{"setting": setting, **row} for row in summarize(runs)]
        for subset, problems in _SUBSETS.items():
            pairs = pairwise_wins(run for run in runs if run["problem"] in problems)
            rows += [{"setting": setting, "n": n, "subset": subset, **row} for row in pairs]
    write_csv(summary, context.out / "figure-11-summary.csv")

    title = "Share of the 12 programs on which the row beats the column\n"
    title += f"(mean final value after {budget:,} evaluations)"
    figure, axes = panels(title, 2, len(sizes), 4.4, 3.8, sharex=True, sharey=True)
    names = [method.removeprefix("paper:") for method in _ALL]
    for (subset, n), panel in zip(itertools.product(_SUBSETS, sizes), axes.flat):
        table = np.full((len(names), len(names)), np.nan)
        shown = where(rows, setting=_BASE, n=n, subset=subset)
        for i, j in itertools.permutations(range(len(names)), 2):
            (row,) = where(shown, method=_ALL[i], against=_ALL[j])
            table[i, j] = row["wins"]
            panel.text(j, i, f"{row['wins']:.2f}", ha="center", va="center")
        panel.imshow(table, cmap="RdBu", vmin=-0.4, vmax=1.4, aspect="auto")
        panel.set_xticks(range(len(names)), names, rotation=30, ha="right")
        panel.set_yticks(range(len(names)), names)
        panel.set_title(f"{subset}, n = {n}")
    return figure, rows
