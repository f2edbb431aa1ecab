"""The comparison's picture: scores against evaluations."""

import numpy as np
from matplotlib.figure import Figure

from ies.study._scores import TABLES, by_case, score, suite
from ies.study._summary import grouped

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
LOOKS = {
    "auto": {"label": '"auto"', "color": "black", "linewidth": 2.5, "zorder": 3},
    "lattice": {"label": '"lattice"', "color": "black", "linestyle": "--"},
    "pycma": {"label": "pycma", "color": "#0072B2"},
    "lq-cma-es": {"label": "lq-CMA-ES", "color": "#D55E00"},
    "catcmawm": {"label": "CatCMAwM", "color": "#009E73"},
    "optuna-tpe": {"label": "TPE", "color": "#CC79A7"},
    "optuna-gp": {"label": "Optuna's GP", "color": "#56B4E9"},
    "nomad": {"label": "NOMAD", "color": "#E69F00"},
    "random": {"label": "random search", "color": "0.6"},
}


def draw(runs, panels, path):
    """A panel for each (suite, seeds, title). A curve ends where any of its runs had to."""
    figure = Figure((14, 4.6), layout="constrained")
    lines = {}
    for (name, seeds, title), axes in zip(panels, figure.subplots(1, len(panels))):
        chosen = [run for run in runs if suite(run) == name and run["seed"] in seeds]
        cases, longest = by_case(chosen), max(run["budget"] for run in chosen)
        first = 10 if name == TABLES else 2 * chosen[0]["n"]
        marks = {*np.geomspace(first, longest, 80).round(), *(run["budget"] for run in chosen)}
        grid = sorted(map(int, marks))
        for (method,), group in grouped(chosen, "method").items():
            own = by_case(group)
            if own.keys() == cases.keys():
                means = [np.mean([score(run, count) for run in own.values()]) for count in grid]
                (lines[method],) = axes.plot(grid, means, **LOOKS[method])
        measure = "optimum / best found" if name == TABLES else "share of targets reached"
        axes.set(title=title, xscale="log", xlabel="evaluations", ylabel=measure)
        ticks = [10, 25, 50, 100, 200] if name == TABLES else [100, 1000, 10_000]
        axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        axes.set_xlim(first, longest)
        axes.tick_params(which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
    handles = [lines[method] for method in LOOKS if method in lines]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    figure.savefig(path, dpi=80)
