"""The JSON files of ``ies solve``: a space, linear constraints, and known points."""

import contextlib
import json
import math
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scipy.optimize import LinearConstraint

from .._arguments import MIXED_LIMIT
from ..variables import Choice, Integer, Real

# For each type of variable: its class, the keys that it needs, and those that it may have.
_KINDS: dict[str, tuple[Any, list[str], list[str]]] = {
    "integer": (Integer, ["low", "high"], ["step", "log"]),
    "real": (Real, ["low", "high"], ["log"]),
    "choice": (Choice, ["values"], ["ordered"]),
}


def read_space(path: str) -> dict[str, Any]:
    """``{name: {"type": "integer", "low": 1, "high": 8}, ...}``."""
    with _blaming(f"--space {path}"):
        content = _read(path)
        if not isinstance(content, dict) or not content:
            raise ValueError('it must look like {"size": {"type": "integer", "low": 1, "high": 8}}')
        space = {}
        for name, entry in content.items():
            with _blaming(repr(name)):
                space[name] = _variable(entry)
        return space


def read_linear(path: str, names: list[str] | None, n: int) -> list[LinearConstraint]:
    """``{"A": rows, "lb": ..., "ub": ...}``, or a list of such."""
    with _blaming(f"--linear {path}"):
        content = _read(path)
        constraints = []
        for number, entry in enumerate(content if isinstance(content, list) else [content], 1):
            with _blaming(f"constraint {number}"):
                constraints.append(_constraint(entry, names, n))
        return constraints


def read_known(path: str) -> tuple[list[Any], list[Any]]:
    """``[{"x": point, "fun": value}, ...]``, or one such, as ``--json`` prints it."""
    with _blaming(f"--known {path}"):
        content = _read(path)
        entries = content if isinstance(content, list) else [content]
        for number, entry in enumerate(entries, 1):
            if not isinstance(entry, dict) or not {"x", "fun"} <= entry.keys():
                raise ValueError(f'entry {number} must look like {{"x": [3, 4], "fun": 0.5}}')
        values = [_number("fun", entry["fun"], math.nan) for entry in entries]
        return [entry["x"] for entry in entries], values


def _variable(entry: Any) -> Any:
    kind = entry.get("type") if isinstance(entry, dict) else None
    if str(kind).strip().lower() not in _KINDS:
        raise ValueError(f'it needs a "type" of integer, real or choice, but is {_text(entry)}')
    make, needed, optional = _KINDS[str(kind).strip().lower()]
    _check_keys(entry, ["type", *needed], optional)
    arguments = {key: value for key, value in entry.items() if key != "type"}
    for key, value in arguments.items():
        if key in ("log", "ordered"):
            if not isinstance(value, bool):
                raise ValueError(f"{key} must be true or false, without quotes, not {_text(value)}")
        elif key == "values":
            if not isinstance(value, list):
                raise ValueError(f"values must be a list, not {_text(value)}")
        else:
            no_end = {"low": -math.inf, "high": math.inf}.get(key) if make is Real else None
            arguments[key] = _number(key, value, no_end)
    return make(**arguments)


def _constraint(entry: Any, names: list[str] | None, n: int) -> LinearConstraint:
    _check_keys(entry, ["A"], ["lb", "ub"])
    if len(entry) == 1:
        raise ValueError('it needs "lb", "ub" or both')
    given = entry["A"]
    many = isinstance(given, list) and any(isinstance(row, list | dict) for row in given)
    matrix = [_row(row, names, n) for row in (given if many else [given])]
    ends = []
    for key, no_end in (("lb", -math.inf), ("ub", math.inf)):
        listed = entry[key] if isinstance(entry.get(key), list) else [entry.get(key)] * len(matrix)
        if len(listed) != len(matrix):
            raise ValueError(f"{key} must be one number, or one for each of {len(matrix)} rows")
        ends.append([_number(key, end, no_end) for end in listed])
    for number in (number for row in matrix + ends for number in row):
        if abs(number) > MIXED_LIMIT and float(number) != number:
            raise ValueError(f"{number} would be rounded to a float: scale the constraint down")
    return LinearConstraint(matrix, *ends)


def _row(row: Any, names: list[str] | None, n: int) -> list[Any]:
    if isinstance(row, dict):
        if names is None:
            raise ValueError("a row of A can name its variables only with --space: give a list")
        _check_keys(row, [], names)
        row = [row.get(name, 0) for name in names]
    if not isinstance(row, list) or len(row) != n:
        raise ValueError(f"a row of A must have a number for each of {n} variables: {_text(row)}")
    return [_number("each entry of A", number) for number in row]


def _number(name: str, value: Any, null: float | None = None) -> Any:
    if value is None and null is not None:
        return null
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{name} must be a number, without quotes, not {_text(value)}")
    return value


def _check_keys(entry: Any, needed: list[str], optional: list[str]) -> None:
    allowed = ", ".join(map(_text, needed + optional))
    if not isinstance(entry, dict):
        raise ValueError(f"it must be an object with the keys {allowed}, not {_text(entry)}")
    if unknown := [key for key in entry if key not in needed + optional]:
        raise ValueError(f"the key {_text(unknown[0])} is not one of {allowed}")
    if missing := [key for key in needed if key not in entry]:
        raise ValueError(f"it needs the key {_text(missing[0])}")


def _read(path: str) -> Any:
    """The content of a file in UTF-8, 16 or 32, with a byte-order mark or without."""
    try:
        data = Path(path).expanduser().read_bytes()
        # Some editors store an accent apart from its letter, which would not equal the code's.
        text = unicodedata.normalize("NFC", data.decode(json.detect_encoding(data)))
        return json.loads(text, object_pairs_hook=_once_each)
    except OSError as error:
        raise ValueError(error.strerror) from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not UTF-8: save the file as UTF-8") from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"it is not JSON at line {error.lineno}, column {error.colno} ({error.msg}). JSON has "
            "straight double quotes, no comments and no comma before a closing bracket"
        ) from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {_text(key)} stands twice in one object: remove one")
        content[key] = value
    return content


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


@contextlib.contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
