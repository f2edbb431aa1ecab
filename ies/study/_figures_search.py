"""Figures of the searches. Each function returns a figure and its numbers."""

import itertools
from typing import Any

import numpy as np

from ..driver._minimize import minimize
from ._bench import bench
from ._instances import from_factory
from ._methods import paper_options
from ._plotting import COLOURS, Context, panels, where
from ._summary import Row, pairwise_wins, summarize, write_csv

_KINDS = {"1+1": "-", "uncorrelated": "--", "correlated": ":"}
_SIX = [f"{kind}-{family}" for kind in _KINDS for family in ("dg", "tn")]
_SUBSETS = {
    "separable": ("discus", "cigar"),
    "non-separable": ("rotated-ellipse", "hadamard-ellipse"),
}


def sphere(context: Context) -> tuple[Any, list[Row]]:
    n, budget, seeds = (10, 4000, 2) if context.quick else (80, 100_000, 5)
    floors = {"authors": "paper:{}", "ours": "{},cache=false"}
    methods = [form.format(method) for form in floors.values() for method in _SIX]
    folder = context.out / ("quick-sphere" if context.quick else "sphere")
    runs = bench(
        folder,
        methods,
        ["sphere"],
        [n],
        [1],
        range(seeds),
        budget=budget,
        protocol="paper",
        jobs=context.jobs,
    )
    write_csv(summarize(runs), context.out / "figure-10-summary.csv")

    figure, axes = panels(
        f"The six strategies on the {n}-dimensional sphere",
        2,
        2,
        5.2,
        3.2,
        sharex=True,
        sharey="row",
    )
    grid, rows = np.geomspace(100, budget, 60).round().astype(int), []
    for (floor, form), (top, bottom) in zip(floors.items(), axes.T):
        for method in _SIX:
            histories = [
                np.array(run["history"]).T for run in where(runs, method=form.format(method))
            ]
            errors = np.array(
                [values[np.searchsorted(counts, grid, "right") - 1] for counts, values in histories]
            )
            steps = _steps(
                method,
                paper_options(method, n) if floor == "authors" else {"cache": False},
                n,
                grid,
            )
            columns = {
                "evaluations": grid,
                "median": np.median(errors, 0),
                "least": errors.min(0),
                "most": errors.max(0),
                "step": steps,
            }
            rows += [
                {"floor": floor, "method": method, **dict(zip(columns, row))}
                for row in zip(*columns.values())
            ]
            kind, family = method.split("-")
            look = {"color": COLOURS[family.upper()], "linestyle": _KINDS[kind]}
            top.plot(grid, columns["median"], label=method, **look)
            top.fill_between(
                grid,
                columns["least"],
                columns["most"],
                color=look["color"],
                alpha=0.12,
                linewidth=0,
            )
            bottom.plot(grid, steps, **look)
        top.set_yscale("symlog", linthresh=1)
        top.set(
            title="the authors' step floor" if floor == "authors" else "our step floor",
            xscale="log",
            ylim=(-0.2, None),
        )
        bottom.set(xlabel="evaluations", yscale="log")
        for panel in (top, bottom):
            panel.grid(alpha=0.3)
    axes[0, 0].set_ylabel(f"best value: median and range of {seeds} runs")
    axes[1, 0].set_ylabel("mean step in one run, until solved")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure, rows


def _steps(method: str, options: dict[str, Any], n: int, grid: np.ndarray) -> np.ndarray:
    sphere = from_factory("sphere", n, 1.0, 0, "paper")
    trace: list[tuple[int, float]] = []
    settings: dict[str, Any] = {
        "step": sphere.task.step,
        "budget": int(grid[-1]),
        "target": 0,
        "seed": 0,
        "options": options,
    }
    minimize(
        sphere.function,
        sphere.task.x0,
        method=method,
        vectorized=True,
        progress=False,
        callback=lambda r: trace.append((r.nfev, r.step)),
        **settings,
    )
    counts, steps = np.array(trace).T
    return np.interp(grid, counts, steps, right=np.nan)


def wins(context: Context) -> tuple[Any, list[Row]]:
    sizes, budget, seeds = ([8], 2000, 1) if context.quick else ([32, 64], 100_000, 5)
    names = [
        "uncorrelated-dg",
        "correlated-dg",
        "uncorrelated-tn",
        "correlated-tn",
        "uncorrelated-du",
    ]
    folder = context.out / ("quick-programs" if context.quick else "programs")
    grid = (
        [f"paper:{name}" for name in names],
        itertools.chain(*_SUBSETS.values()),
        sizes,
        10.0 ** np.arange(1, 7),
    )
    runs = bench(folder, *grid, range(seeds), budget=budget, protocol="paper", jobs=context.jobs)
    write_csv(summarize(runs), context.out / "figure-11-summary.csv")

    title = "Share of the 12 programs on which the row beats the column\n"
    title += f"(mean final value of {seeds} seeds, {budget:,} evaluations)"
    figure, axes = panels(title, len(sizes), 2, 4.4, 3.6, sharex=True, sharey=True)
    rows = []
    for (n, subset), panel in zip(itertools.product(sizes, _SUBSETS), axes.flat):
        table = np.full((len(names), len(names)), np.nan)
        for row in pairwise_wins(
            run for run in where(runs, n=n) if run["problem"] in _SUBSETS[subset]
        ):
            i, j = (names.index(row[side].removeprefix("paper:")) for side in ("method", "against"))
            table[i, j] = row["wins"]
            panel.text(j, i, f"{row['wins']:.2f}", ha="center", va="center")
            rows.append({"n": n, "subset": subset, **row})
        panel.imshow(table, cmap="RdBu", vmin=-0.4, vmax=1.4, aspect="auto")
        panel.set_xticks(range(len(names)), names, rotation=30, ha="right")
        panel.set_yticks(range(len(names)), names)
        panel.set_title(f"{subset}, n = {n}")
    return figure, rows


def local_minima(context: Context) -> tuple[Any, list[Row]]:
    def value(x: Any, y: Any) -> Any:
        return 4 * (2 * x - 5 * y) ** 2 + (5 * x + 2 * y) ** 2 / 400

    title = "$4 (2x - 5y)^2 + (5x + 2y)^2 / 400$ is convex, yet each marked\n"
    title += "point is lower than its eight neighbours"
    figure, ((panel,),) = panels(title, 1, 1, 7.5, 3.8)
    x, y = np.mgrid[-12:13, -6:7]
    around = [value(x + i, y + j) for i, j in itertools.product((-1, 0, 1), repeat=2) if i or j]
    lowest = value(x, y) < np.min(around, axis=0)
    fine = np.mgrid[-12.5:12.5:400j, -6.5:6.5:200j]
    filled = panel.contourf(*fine, np.log10(value(*fine) + 0.1), 12, cmap="Blues")
    figure.colorbar(filled, label="log10(value + 0.1)")
    panel.plot(x, y, ".", color="0.4", markersize=2)
    panel.plot(x[lowest], y[lowest], "o", color=COLOURS["DG"])
    rows = [
        {"x": i, "y": j, "value": value(i, j)}
        for i, j in zip(x[lowest].tolist(), y[lowest].tolist())
    ]
    for row in rows:
        box = {"facecolor": "white", "linewidth": 0, "pad": 1}
        panel.annotate(
            f"{row['value']:.1f}",
            (row["x"], row["y"]),
            (-8, 9),
            textcoords="offset points",
            bbox=box,
        )
    panel.set(xlabel="x", ylabel="y", aspect="equal")
    return figure, rows
