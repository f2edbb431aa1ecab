"""Export to the files that IOHanalyzer and iohinspector read."""

import hashlib
import json
import os
import re
from pathlib import Path

from ._summary import Row, as_text, grouped


def export_ioh(runs: list[Row], out: str | os.PathLike[str]) -> None:
    """Write a folder per method in the IOHprofiler format. Zip ``out`` to upload it.

    Each problem and condition is a function, and each seed an instance. Values are errors: the
    objective less its minimum.
    """
    numbers = {key: i + 1 for i, key in enumerate(grouped(runs, "problem", "condition"))}
    for (method,), of_method in grouped(runs, "method").items():
        folder = Path(out) / f"{_safe(method)}-{hashlib.sha256(method.encode()).hexdigest()[:6]}"
        folder.mkdir(parents=True, exist_ok=True)
        # The functions are numbered anew when a grid grows.
        for stale in (
            *folder.glob("IOHprofiler_f*.json"),
            *folder.glob("data_f*/IOHprofiler_f*.dat"),
        ):
            stale.unlink()
        for (problem, condition), of_problem in grouped(of_method, "problem", "condition").items():
            number, name = numbers[problem, condition], _safe(f"{problem}-c{condition:.15g}")
            scenarios = [
                _scenario(
                    folder, f"data_f{number}_{name}/IOHprofiler_f{number}_DIM{n}.dat", n, group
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


def _scenario(folder: Path, path: str, n: int, runs: list[Row]) -> Row:
    lines, entries = [], []
    for run in sorted(runs, key=lambda run: run["seed"]):
        trace = run["history"] or [(run["evaluations"], run["error"])]
        found, error = trace[-1]
        last = [(run["evaluations"], error)] if found < run["evaluations"] else []
        lines += ["evaluations raw_y", *(f"{count} {value!r}" for count, value in (*trace, *last))]
        best = {"evals": found, "y": error, "x": run["x"]}
        entries.append({"instance": run["seed"], "evals": run["evaluations"], "best": best})
    (folder / path).parent.mkdir(exist_ok=True)
    (folder / path).write_text("\n".join(lines) + "\n")
    return {"dimension": n, "path": path, "runs": entries}


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9+-]+", "-", name).strip("-+")[-80:]
