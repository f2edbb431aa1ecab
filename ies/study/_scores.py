"""How far methods get within a budget, on ``bbob-mixint`` and on tables."""

import bisect
import math
from collections.abc import Iterable

import numpy as np

from ._instances import MIXINT, MIXINT_FUNCTIONS
from ._summary import RESAMPLES, Row, aligned, grouped, interval, is_cut, labelled

TABLES = "tables"
# COCO's 51 errors to reach: five to a decade, from 100 down to 1e-8.
TARGETS = np.logspace(2, -8, 51)
_EVALUATIONS_PER_VARIABLE = (10, 30, 100, 300, 1000, 3000, 10_000)
_EVALUATIONS_OF_A_TABLE = (25, 50, 100, 200, 500, 1000)


def suite(run: Row) -> str | None:
    """The runs that are averaged together. A table has a score only if its costs are positive."""
    if run["is_table"]:
        return TABLES if run["minimum"] > 0 else None
    return f"{MIXINT}, n = {run['n']}" if run["problem"] in MIXINT_FUNCTIONS else None


def score(run: Row, evaluations: int) -> float:
    """The share of targets reached, or for a table its optimum over the best cost found.

    It is NaN where the run was not allowed to get that far.
    """
    if evaluations > (run["evaluations"] if is_cut(run) else run["budget"]):
        return math.nan
    found = bisect.bisect_right(run["history"], evaluations, key=lambda entry: entry[0])
    error = run["history"][found - 1][1] if found else math.inf
    if run["is_table"]:
        return run["minimum"] / (run["minimum"] + error)
    return float(np.mean(error <= TARGETS))


def scores(runs: Iterable[Row], against: str) -> list[Row]:
    """One row per suite, number of evaluations and method, paired with the method ``against``.

    ``score`` is the mean share of COCO's 51 targets reached on ``bbob-mixint``, or the mean of a
    table's optimum over the best cost found. It is taken over the ``runs`` problems and seeds on
    which both methods could get that far; ``left_out`` counts the method's other runs.
    ``reference`` is the score of ``against`` on the same ones, and ``lead`` is ``score`` less that,
    with a 95% bootstrap interval in ``lead_low`` and ``lead_high``.

    Runs may come from folders with different budgets. Of two runs of a case, the longer counts.
    """
    scored = [{**run, "suite": name} for run in labelled(runs) if (name := suite(run))]
    if scored and against not in {run["method"] for run in scored}:
        raise ValueError(f"against must be a method of these runs, not {against!r}")
    rows = []
    for (name,), of_suite in grouped(scored, "suite").items():
        methods = {key[0]: by_case(group) for key, group in grouped(of_suite, "method").items()}
        for evaluations in _marks(of_suite):
            for method, cases in methods.items():
                if row := _paired(cases, methods.get(against, {}), evaluations):
                    rows.append(
                        {"suite": name, "evaluations": evaluations, "method": method, **row}
                    )
    return rows


def by_case(runs: list[Row]) -> dict[tuple[str, int], Row]:
    """One method's longest run for each problem and seed."""
    return {
        case: max(group, key=lambda run: run["evaluations"] if is_cut(run) else run["budget"])
        for case, group in grouped(runs, "problem", "seed").items()
    }


def _marks(runs: list[Row]) -> list[int]:
    per_variable = [count * runs[0]["n"] for count in _EVALUATIONS_PER_VARIABLE]
    marks = _EVALUATIONS_OF_A_TABLE if runs[0]["is_table"] else per_variable
    return sorted({*marks, min(run["budget"] for run in runs)})


def _paired(cases: dict[tuple, Row], others: dict[tuple, Row], evaluations: int) -> Row | None:
    shared = [(run, others[case]) for case, run in cases.items() if case in others]
    pairs = np.array([[score(run, evaluations) for run in pair] for pair in shared]).reshape(-1, 2)
    own, reference = pairs[~np.isnan(pairs).any(1)].T
    if not len(own):
        return None
    leads = own - reference
    picks = np.random.default_rng(0).integers(len(leads), size=(RESAMPLES, len(leads)))
    low, high = interval(leads[picks].mean(1)).tolist()
    return {
        "runs": len(own),
        "left_out": len(cases) - len(own),
        "score": float(own.mean()),
        "reference": float(reference.mean()),
        "lead": float(leads.mean()),
        "lead_low": low,
        "lead_high": high,
    }


def format_scores(rows: list[Row], against: str) -> str:
    lines = [["suite", "evaluations", "method", "runs", "score", f"lead over {against}"]]
    for row in rows:
        runs = f"{row['runs']}" + (
            f" of {row['runs'] + row['left_out']}" if row["left_out"] else ""
        )
        lead = "{lead:+.3f} [{lead_low:+.3f}, {lead_high:+.3f}]".format(**row)
        cells = [row["suite"], f"{row['evaluations']:,}", row["method"], runs]
        lines.append([*cells, f"{row['score']:.3f}", "" if row["method"] == against else lead])
    note = "A score is the share of 51 targets reached, or a table's optimum over the best found."
    return "\n".join([*aligned(lines), note, "Leads are on the same runs, with 95% intervals."])
