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
_ALL = [*_FOUR, "paper:uncorrelated-du", *REFERENCES]

_BASE = "base"
# What the paper leaves open is varied at the least size: the options, and a multiple of the budget.
_VARIANTS = {
    "population 35": (",parents=5,population=35", 1),
    "population 200": (",parents=30,population=200", 1),
    "ten times the budget": ("", 10),
}


def _runs(context: Context, sizes: list[int], budget: int, seeds: int) -> list[Row]:
    """Each run with its ``setting``, and with its method named apart from that."""

    def run(setting: str, methods: list[str], sizes: list[int], times: int = 1) -> list[Row]:
        grid = methods, itertools.chain(*_SUBSETS.values()), sizes, _CONDITIONS, range(seeds)
        folder = "programs" if times == 1 else "long-programs"
        runs = context.bench(folder, *grid, budget=budget * times)
        return [{**run, "setting": setting, "method": run["method"].split(",")[0]} for run in runs]

    runs = run(_BASE, _ALL, sizes)
    for setting, (options, times) in _VARIANTS.items():
        runs += run(setting, [method + options for method in _FOUR], sizes[:1], times)
    return runs


def wins(context: Context) -> tuple[Any, list[Row]]:
    sizes, budget, seeds = ([8], 1000, 1) if context.quick else ([32, 64, 128], 100_000, 5)
    summary, rows = [], []
    for (setting, n), runs in grouped(_runs(context, sizes, budget, seeds), "setting", "n").items():
        summary += [{"setting": setting, **row} for row in summarize(runs)]
        for subset, problems in _SUBSETS.items():
            pairs = pairwise_wins(run for run in runs if run["problem"] in problems)
            rows += [{"setting": setting, "n": n, "subset": subset, **row} for row in pairs]
    write_csv(summary, context.out / "figure-11-summary.csv")

    title = "Share of the 12 programs on which the row beats the column\n"
    title += f"(mean final value of {seeds} seeds, {budget:,} evaluations)"
    figure, axes = panels(title, 2, len(sizes), 4.4, 3.8, sharex=True, sharey=True)
    names = [method.removeprefix("paper:") for method in _ALL]
    for (subset, n), panel in zip(itertools.product(_SUBSETS, sizes), axes.flat):
        table = np.full((len(names), len(names)), np.nan)
        for row in where(rows, setting=_BASE, n=n, subset=subset):
            i, j = _ALL.index(row["method"]), _ALL.index(row["against"])
            table[i, j] = row["wins"]
            panel.text(j, i, f"{row['wins']:.2f}", ha="center", va="center")
        panel.imshow(table, cmap="RdBu", vmin=-0.4, vmax=1.4, aspect="auto")
        panel.set_xticks(range(len(names)), names, rotation=30, ha="right")
        panel.set_yticks(range(len(names)), names)
        panel.set_title(f"{subset}, n = {n}")
    return figure, rows
