"""A benchmark's folder: its settings, its runs, and their older formats."""

import json
import os
from pathlib import Path
from typing import Any

from .._files import replacing

BENCH, RUN, VERSION = "ies-bench", "ies-run", 2


def load(out: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Every run saved in a benchmark's folder, in today's format."""
    read(Path(out) / "bench.json", BENCH)
    return [read(path, RUN) for path in sorted(Path(out).glob("runs/*.json"))]


def claim(folder: Path, settings: dict[str, Any], tables: dict[str, str]) -> None:
    """Mark a folder with the settings and the tables' digests, unless it holds other ones."""
    path = folder / "bench.json"
    saved = read(path, BENCH) if path.exists() else None
    record = saved or {"format": BENCH, "version": VERSION, **settings, "tables": {}}
    for name, value in settings.items():
        if record.get(name) != value:
            raise ValueError(
                f"{folder} holds runs with {name} {record.get(name)}, not {value}: "
                "use another folder for other settings"
            )
    for name, digest in tables.items():
        if record["tables"].get(name, digest) != digest:
            raise ValueError(
                f"{folder} holds runs on a table {name} with other contents: use another folder"
            )
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    record = {**record, "tables": {**record["tables"], **tables}}
    if record != saved:
        write(path, record)


def write(path: Path, record: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(record).encode())


def read(path: Path, kind: str) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        found = record["format"], record["version"]
        if found == (kind, 1):
            return _from_version_1(record)
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is damaged: delete it, and it will be made again") from None
    if found != (kind, VERSION):
        raise ValueError(
            f"{path} has format {found}, and this release reads {kind} up to version {VERSION}"
        )
    return record


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    if record["format"] == BENCH:
        return {**record, "version": VERSION, "tables": {}}
    stop = "budget" if record["evaluations"] == record["budget"] else "method"
    return {
        **record,
        "version": VERSION,
        "revision": 1,
        "time_limit": None,
        "is_table": False,
        "minimum": None,
        "stop": "solved" if record["solved"] else stop,
    }
