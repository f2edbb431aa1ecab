"""Export to the files that IOHanalyzer and iohinspector read."""

import hashlib
import json
import os
import re
from pathlib import Path

from ._summary import Row, as_text, grouped, is_cut, labelled

# The error at which IOHanalyzer and COCO take a problem for solved.
_SOLVED = 1e-8
_CUT = " (cut short)"


def export_ioh(runs: list[Row], out: str | os.PathLike[str]) -> None:
    """Write a folder per method in the IOHprofiler format. Zip ``out`` to upload it.

    Each problem and condition is a function, and each seed an instance. Values are errors: the
    objective less its minimum. The tools take logarithms, so a trace has 1e-8 for an error of
    zero, or half the least positive error if that is less. Runs that a limit cut short go under
    ``METHOD (cut short)``, since the tools would count them as failures.
    """
    # Functions are numbered anew when a grid grows, and a run changes its label when it is redone.
    for method in {run["method"] for run in (*runs, *labelled(runs))}:
        for folder in (_folder(out, method), _folder(out, method + _CUT)):
            for pattern in ("IOHprofiler_f*.json", "data_f*/IOHprofiler_f*.dat"):
                for stale in folder.glob(pattern):
                    stale.unlink()
    runs = [
        {**run, "method": run["method"] + _CUT} if is_cut(run) else run for run in labelled(runs)
    ]
    errors = (error for run in runs for _, error in run["history"] if error > 0)
    floor = min(_SOLVED, min(errors, default=1.0) / 2)
    numbers = {key: i + 1 for i, key in enumerate(grouped(runs, "problem", "condition"))}
    for (method,), of_method in grouped(runs, "method").items():
        folder = _folder(out, method)
        folder.mkdir(parents=True, exist_ok=True)
        for (problem, condition), of_problem in grouped(of_method, "problem", "condition").items():
            number, name = numbers[problem, condition], _safe(f"{problem}-c{condition:.15g}")
            scenarios = [
                _scenario(
                    folder,
                    f"data_f{number}_{name}/IOHprofiler_f{number}_DIM{n}.dat",
                    n,
                    group,
                    floor,
                )
                for (n,), group in grouped(of_problem, "n").items()
            ]
            meta = {
                "version": "0.3.18",
                "suite": "discrete-lattice",
                "function_id": number,
                "function_name": name,
                "maximization": False,
                "algorithm": {"name": as_text(method), "info": ""},
                "attributes": ["evaluations", "raw_y"],
                "scenarios": scenarios,
            }
            (folder / f"IOHprofiler_f{number}_{name}.json").write_text(json.dumps(meta, indent=1))


def _folder(out: str | os.PathLike[str], method: str) -> Path:
    return Path(out) / f"{_safe(method)}-{hashlib.sha256(method.encode()).hexdigest()[:6]}"


def _scenario(folder: Path, path: str, n: int, runs: list[Row], floor: float) -> Row:
    lines, entries = [], []
    for run in sorted(runs, key=lambda run: run["seed"]):
        trace = run["history"] or [(run["evaluations"], run["error"])]
        found, error = trace[-1]
        last = [(run["evaluations"], error)] if found < run["evaluations"] else []
        lines.append("evaluations raw_y")
        lines += [f"{count} {max(value, floor)!r}" for count, value in (*trace, *last)]
        best = {"evals": found, "y": error, "x": run["x"]}
        entries.append({"instance": run["seed"], "evals": run["evaluations"], "best": best})
    (folder / path).parent.mkdir(exist_ok=True)
    (folder / path).write_text("\n".join(lines) + "\n")
    return {"dimension": n, "path": path, "runs": entries}


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9+-]+", "-", name).strip("-+")[-80:]
