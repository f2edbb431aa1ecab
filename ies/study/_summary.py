"""Statistics of benchmark runs, and the tables that show them."""

import csv
import itertools
import math
import os
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.stats

from ._methods import revision

Row = dict[str, Any]

CASE = ("problem", "n", "condition")
RESAMPLES = 2000


def grouped(runs: Iterable[Row], *fields: str) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for run in runs:
        groups[tuple(run[field] for field in fields)].append(run)
    return dict(sorted(groups.items()))


def labelled(runs: Iterable[Row]) -> list[Row]:
    """The runs, with the method renamed in those made under settings that have since changed."""
    return [
        run
        if run.get("revision") in (None, revision(run["method"]))
        else {**run, "method": f"{run['method']} (revision {run['revision']})", "revision": None}
        for run in runs
    ]


def is_cut(run: Row) -> bool:
    """Whether the benchmark ended the run early, so that its result at the budget is unknown."""
    return run.get("stop") in ("time", "repeats")


def summarize(runs: Iterable[Row]) -> list[Row]:
    """One row per problem, dimension, condition and method.

    ``success`` is the share of runs that found the optimum. ``ert`` is the evaluations of all runs
    per success, and ``error`` the median final value above the minimum. Each has a 95% interval in
    ``_low`` and ``_high``: Wilson's for the share, and a percentile bootstrap for the others.

    Runs that a limit cut short are no failures. They are counted in ``cut``, not in ``runs``, and
    left out of the three figures, which flatters the method. With no other run, those are NaN.
    """
    rows = []
    for key, group in grouped(labelled(runs), *CASE, "method").items():
        whole = sorted((run for run in group if not is_cut(run)), key=lambda run: run["seed"])
        row = dict(zip((*CASE, "method"), key))
        row.update(runs=len(whole), solved=sum(bool(run["solved"]) for run in whole))
        for name, values in _estimates(whole).items():
            row.update(zip((name, f"{name}_low", f"{name}_high"), map(float, values)))
        seconds, spent = (sum(run[field] for run in group) for field in ("seconds", "evaluations"))
        row.update(microseconds=1e6 * seconds / max(spent, 1), cut=len(group) - len(whole))
        rows.append(row)
    return rows


def _estimates(runs: list[Row]) -> dict[str, tuple[float, ...]]:
    if not runs:
        return dict.fromkeys(("success", "ert", "error"), (math.nan,) * 3)
    spent, solved, error = (
        np.array([run[field] for run in runs], dtype=float)
        for field in ("evaluations", "solved", "error")
    )
    picks = np.random.default_rng(0).integers(len(runs), size=(RESAMPLES, len(runs)))
    with np.errstate(divide="ignore"):
        erts = spent[picks].sum(1) / solved[picks].sum(1)
    share = scipy.stats.binomtest(int(solved.sum()), len(runs)).proportion_ci(method="wilson")
    return {
        "success": (solved.mean(), *share),
        "ert": (spent.sum() / solved.sum() if solved.any() else math.inf, *interval(erts)),
        "error": (np.median(error), *interval(np.median(error[picks], axis=1))),
    }


def interval(resampled: np.ndarray) -> np.ndarray:
    return np.quantile(resampled, [0.025, 0.975], method="nearest")


def pairwise_wins(runs: Iterable[Row]) -> list[Row]:
    """For each ordered pair of methods, the share of cases in which the first has the lower mean
    final error. Equal errors go to the fewer evaluations, and ties count half.

    The 95% interval is a bootstrap over the seeds within each case. A seed on which a limit cut
    any method's run short is left out of that case.
    """
    rng, scores = np.random.default_rng(0), defaultdict(list)
    for case in grouped(labelled(runs), *CASE).values():
        means, cut = {}, {run["seed"] for run in case if is_cut(run)}
        kept = [run for run in case if run["seed"] not in cut]
        for (method,), group in grouped(kept, "method").items():
            group = sorted(group, key=lambda run: run["seed"])
            table = np.array([(run["error"], run["evaluations"]) for run in group])
            picks = rng.integers(len(group), size=(RESAMPLES, len(group)))
            means[method] = np.vstack([table.mean(0), table[picks].mean(1)])
        for (first, a), (second, b) in itertools.permutations(means.items(), 2):
            order = (a < b).astype(int) - (a > b)
            scores[first, second].append((1 + np.where(order[:, 0], order[:, 0], order[:, 1])) / 2)
    rows = []
    for (first, second), cases in scores.items():
        shares = np.mean(cases, axis=0)
        low, high = interval(shares[1:]).tolist()
        row = {"method": first, "against": second, "cases": len(cases)}
        rows.append({**row, "wins": float(shares[0]), "wins_low": low, "wins_high": high})
    return rows


def format_table(summary: list[Row]) -> str:
    def estimate(row: Row, name: str, form: str) -> str:
        value, low, high = (format(row[name + end], form) for end in ("", "_low", "_high"))
        return f"{value} [{low}, {high}]" if row["runs"] else "unknown"

    lines = [
        ["problem", "n", "c", "method", "solved", "success", "evaluations/success", "median error"]
    ]
    for row in summary:
        cells = [row["problem"], str(row["n"]), f"{row['condition']:g}", row["method"]]
        cut = f" and {row['cut']} cut short" if row["cut"] else ""
        cells += [f"{row['solved']}/{row['runs']}{cut}", estimate(row, "success", ".0%")]
        lines.append([*cells, estimate(row, "ert", ",.0f"), estimate(row, "error", ".3g")])
    return "\n".join([*aligned(lines), "Brackets are 95% intervals."])


def aligned(lines: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*lines)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def as_text(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_csv(rows: list[Row], path: str | os.PathLike[str]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.7g}"
        return as_text(value) if isinstance(value, str) else value

    with open(path, "w", newline="", encoding="utf-8") as file:
        fields = list(dict.fromkeys(name for row in rows for name in row))
        writer = csv.DictWriter(file, fields, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: cell(value) for name, value in row.items()} for row in rows)
