"""Tables of measurements as problems: a row for each configuration, its cost in the last column."""

import codecs
import csv
import gzip
import hashlib
import io
import math
import re
import unicodedata
import zlib
from pathlib import Path

import numpy as np

_SUFFIX = re.compile(r"\.[ct]sv(\.gz)?$", re.IGNORECASE)
_DELIMITERS = ",;\t|"
# How a failed measurement may be written, besides NaN and infinity.
_FAILED = {"", "na", "n/a", "#n/a", "null", "none", "-"}
# Text that is a number in some locale, and so no name of a category.
_NUMERAL = re.compile(r"[-+(\N{MINUS SIGN}]?[\d.,'\s]*\d[\d.,'\s]*([eE][-+]?\d+)?[-)]?")


class Table:
    """A variable is an index into its column's sorted values. Constant columns are left out."""

    def __init__(self, name: str, points: np.ndarray, values: np.ndarray) -> None:
        self.name, self.points, self.values = name, points, values
        self.n, self.sizes, self.minimum = points.shape[1], points.max(0) + 1, float(values.min())
        self._rows = {point: row for row, point in enumerate(map(tuple, points.tolist()))}
        content = points.astype("<i8").tobytes() + values.astype("<f8").tobytes()
        self.digest = hashlib.sha256(content).hexdigest()[:20]

    def snap(self, points: np.ndarray) -> np.ndarray:
        """The nearest configurations that the table has, with each index scaled to 0..1."""
        return self.points[[self._row(point) for point in points]]

    def look_up(self, points: np.ndarray) -> np.ndarray:
        return self.values[[self._row(point) for point in points]]

    def _row(self, point: np.ndarray) -> int:
        row = self._rows.get(tuple(point.tolist()))
        if row is None:
            row = int(np.square((self.points - point) / (self.sizes - 1)).sum(1).argmin())
        return row


def is_table(name: str) -> bool:
    return bool(_SUFFIX.search(name))


def tables_in(folder: Path) -> list[Path]:
    # Hidden files and those of "~$" are what archivers and spreadsheets leave behind.
    paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    if not (tables := [path for path in paths if is_table(path.name)]):
        raise ValueError(f"{folder} holds no table: a file ending in .csv, .tsv or .csv.gz")
    return tables


def read_table(path: Path) -> Table:
    """A failed measurement counts as the worst, and repeated ones as their mean."""
    try:
        header, lines, rows = _cells(_text(path))
        *variables, costs = (list(zip(lines, column)) for column in zip(*rows))
        points = np.array([_indices(name, cells) for name, cells in zip(header, variables)]).T
        values = np.array([_cost(header[-1], line, cell) for line, cell in costs])
        if np.isnan(values).all():
            raise ValueError(f"the last column, {header[-1]!r}, holds no measurement")
        if not points.any():
            raise ValueError("it needs at least two different configurations")
    except (ValueError, csv.Error, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"cannot read the table {path}: {error}") from None
    values[np.isnan(values)] = np.nanmax(values)
    points, groups = np.unique(points[:, points.any(0)], axis=0, return_inverse=True)
    means = np.bincount(groups.ravel(), values) / np.bincount(groups.ravel())
    return Table(_SUFFIX.sub("", path.name), points, means)


def _text(path: Path) -> str:
    data = path.read_bytes()
    if path.suffix.lower() == ".gz":
        data = gzip.decompress(data)
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8: save the file as UTF-8") from None
    if "\0" in text:
        raise ValueError("it is not UTF-8 text: save it as UTF-8")
    return unicodedata.normalize("NFKC", text)


def _cells(text: str) -> tuple[list[str], list[int], list[list[str]]]:
    """The header, and each row with its line number. Empty rows and columns are left out."""
    first = next((line for line in text.splitlines() if line.strip()), "")
    delimiter = max(_DELIMITERS, key=re.sub(r'"[^"]*"', "", first).count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    stripped = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    rows = {line: row for line, row in stripped if any(row)}
    if len(rows) < 2:
        raise ValueError("it needs a header and a row for each configuration")
    header = rows.pop(min(rows))
    named = [i for i, name in enumerate(header) if name]
    if len(named) < 2 or _NUMERAL.fullmatch(header[named[-1]]):
        raise ValueError(f"its first line must name the variables and then the cost, not {first!r}")
    for line, row in rows.items():
        extra = [cell for i, cell in enumerate(row) if i not in named]
        if len(row) <= named[-1] or any(extra):
            raise ValueError(
                f"line {line} does not have one cell under each of the {len(named)} names of the "
                "header: name or delete the other columns, and keep the cell of a failed run"
            )
    return (
        [header[i] for i in named],
        list(rows),
        [[row[i] for i in named] for row in rows.values()],
    )


def _number(column: str, line: int, cell: str) -> float | None:
    """None for text."""
    try:
        return float(cell)
    except ValueError:
        if _NUMERAL.fullmatch(cell):
            raise ValueError(
                f"line {line} has {cell!r} under {column!r}: write numbers like -1234.5"
            ) from None
        return None


def _cost(column: str, line: int, cell: str) -> float:
    value = math.nan if cell.lower() in _FAILED else _number(column, line, cell)
    if value is None or value == -math.inf:
        raise ValueError(
            f"line {line} has {cell!r} under {column!r}: the last column must hold the cost to "
            "minimise, or nothing for a failed run"
        )
    return value if math.isfinite(value) else math.nan


def _indices(column: str, cells: list[tuple[int, str]]) -> list[int]:
    """Numbers in their order, and then text in the order of the alphabet."""
    keys = []
    labels: dict[str, int] = {}
    for line, cell in cells:
        if not cell:
            raise ValueError(
                f"line {line} has nothing under {column!r}: every column but the last is a "
                "variable, and needs a value"
            )
        number = _number(column, line, cell)
        if number is None or math.isnan(number):
            labels.setdefault(cell, line)
            keys.append((math.inf, cell))
        else:
            keys.append((number, ""))
    _check_labels(column, labels, beside_numbers=len(set(keys)) > len(labels))
    order = {key: index for index, key in enumerate(sorted(set(keys)))}
    return [order[key] for key in keys]


def _check_labels(column: str, labels: dict[str, int], beside_numbers: bool) -> None:
    """Refuse a slip that would pass for one more value. A word such as "auto" is none."""
    spellings: dict[str, str] = {}
    for label, line in labels.items():
        where = f"line {line} has {label!r} under {column!r}"
        if beside_numbers and re.search(r"\d|^#", label):
            raise ValueError(f"{where}, among numbers: write a plain number or a word")
        if (other := spellings.setdefault(label.casefold().rstrip("."), label)) != label:
            raise ValueError(f"{where}, and line {labels[other]} {other!r}: use one spelling")
