"""Figures of the sphere, and of local minima. Each function returns a figure and its numbers."""

import itertools
from typing import Any

import numpy as np

from ..driver._minimize import minimize
from ._instances import from_factory
from ._methods import paper_options
from ._plotting import COLOURS, REFERENCES, Context, panels, where
from ._summary import Row, summarize, write_csv

_KINDS = {"1+1": "-", "uncorrelated": "--", "correlated": ":"}
_SIX = [f"{kind}-{family}" for kind in _KINDS for family in ("dg", "tn")]
_FORMS = {"authors": "paper:{}", "ours": "{},cache=false"}
_AUTHORS_RUNS, _OUR_RUNS = 50, 10


def _sphere_runs(context: Context, n: int, budget: int) -> list[Row]:
    """The authors' experiment, and the same with our defaults and with our own methods."""

    def run(methods: list[str], seeds: int) -> list[Row]:
        grid = methods, ["sphere"], [n], [1], range(2 if context.quick else seeds)
        return context.bench("sphere", *grid, budget=budget)

    authors, ours = ([form.format(method) for method in _SIX] for form in _FORMS.values())
    return run(authors, _AUTHORS_RUNS) + run([*ours, *REFERENCES], _OUR_RUNS)


def sphere(context: Context) -> tuple[Any, list[Row]]:
    n, budget = (10, 4000) if context.quick else (80, 100_000)
    runs = _sphere_runs(context, n, budget)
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
    for (floor, form), (top, bottom) in zip(_FORMS.items(), axes.T):
        for method in _SIX:
            own = where(runs, method=form.format(method))
            histories = [np.array(run["history"]).T for run in own]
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
            title=("the authors' settings" if floor == "authors" else "our defaults")
            + f", {len(own)} runs",
            xscale="log",
            ylim=(-0.2, None),
        )
        bottom.set(xlabel="evaluations", yscale="log")
        for panel in (top, bottom):
            panel.grid(alpha=0.3)
    axes[0, 0].set_ylabel("best value: median and range")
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
