"""Tabulate and plot an `ies bench` folder: python -m tests.benchmarks.comparison DIR [PNG]"""

import math
import sys

from matplotlib.figure import Figure

from ies import study
from ies.study._summary import CASE, grouped

COLUMNS = {
    "lattice": "`lattice`",
    "pycma": "pycma",
    "cmaes-margin": "cmaes",
    "scipy-de": "SciPy DE",
    "paper": "the paper's best",
}


def best_per_column(rows):
    def column(row):
        return row["method"] if row["method"] in COLUMNS else "paper"

    rows = [row for row in rows if not row["method"].startswith("lattice,")]
    return {column(row): row for row in sorted(rows, key=lambda row: -row["ert"])}


def cell(row):
    if row is None:
        return ""
    count = f"{row['solved']}/{row['runs']}"
    return f"{row['ert']:,.0f} ({count})" if row["solved"] else count


def main(folder, picture=None):
    summary = study.summarize(study.load(folder))
    cases = {key: best_per_column(rows) for key, rows in grouped(summary, *CASE).items()}
    sizes = sorted({n for _, n, _ in cases})
    print("| n | problem | c |", " | ".join(COLUMNS.values()), "| gain |")
    print("|---" * (len(COLUMNS) + 4) + "|")
    for (problem, n, c), best in sorted(cases.items(), key=lambda item: item[0][1]):
        peers = [row["ert"] for name, row in best.items() if name != "lattice"]
        gain = min(peers, default=math.nan) / best["lattice"]["ert"]
        shown = "" if math.isnan(gain) else "∞" if math.isinf(gain) else f"{gain:.2f}"
        condition = f"1e{math.log10(c):.0f}" if c > 1 else ""
        cells = " | ".join(cell(best.get(name)) for name in COLUMNS)
        print(f"| {n} | {problem} | {condition} | {cells} | {shown} |")

    print("\n| n | method | solved | evaluations per success, geometric mean |")
    print("|---|---|---|---|")
    for (n, method), rows in grouped(summary, "n", "method").items():
        mean = math.exp(sum(math.log(row["ert"]) for row in rows) / len(rows))
        solved, runs = (sum(row[name] for row in rows) for name in ("solved", "runs"))
        print(f"| {n} | `{method}` | {solved}/{runs} | {mean:,.0f} |".replace("inf", "∞"))
    if picture:
        plot(cases, sizes[:2], picture)


def plot(cases, sizes, path):
    figure = Figure((11, 4.8), layout="constrained")
    for n, axes in zip(sizes, figure.subplots(1, len(sizes), sharey=True, squeeze=False)[0]):
        chosen = {key: best for key, best in cases.items() if key[1] == n}
        for i, ((name, label), marker) in enumerate(zip(COLUMNS.items(), "os^Dv")):
            # Those that never succeeded stand side by side at the right.
            costs = [min(best[name]["ert"], 2e6 * 1.25**i) for best in chosen.values()]
            look = {"color": "black", "zorder": 3} if name == "lattice" else {"alpha": 0.75}
            axes.plot(costs, range(len(chosen)), marker, label=label.strip("`"), **look)
        names = [f"{problem}, c = {c:.0e}".removesuffix(", c = 1e+00") for problem, _, c in chosen]
        axes.set_yticks(range(len(chosen)), [name.replace("e+0", "e") for name in names])
        axes.set(xscale="log", title=f"n = {n}", xlabel="evaluations per exact optimum found")
        axes.set_xticks([1e3, 1e4, 1e5, 3e6], ["1,000", "10,000", "100,000", "never"])
        axes.axvspan(1.6e6, 6e6, color="0.92", zorder=0)
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
