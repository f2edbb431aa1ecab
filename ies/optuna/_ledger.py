"""A study's results, looked up by their rows in one search space."""

from collections import defaultdict

from ..strategies._base import Key
from ._history import Result
from ._space import Row, Space


class Ledger:
    """Which rows have been tried, and how they did.

    :ivar keys: The best key of each row that was tried.
    :ivar entries: The number, row and key of each result that lies in the space. A parameter that
        it lacks is None.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.keys: dict[Row, Key] = {}
        self.entries: list[tuple[int, Row, Key]] = []
        self._read = 0
        # A trial that left parameters unused speaks for every row that differs only in those.
        self._by_used: dict[tuple[int, ...], dict[Row, Key]] = defaultdict(dict)

    def update(self, results: list[Result]) -> None:
        for number, point, unused, key in results[self._read :]:
            row = self.space.row(point)
            if row is None or row.count(None) == len(row):
                continue
            self.entries.append((number, row, key))
            if None not in row:
                self.keys[row] = min(key, self.keys.get(row, key))
                used = tuple(i for i, name in enumerate(self.space.axes) if name not in unused)
                if 0 < len(used) < len(row):
                    self._by_used[used].setdefault(tuple(row[i] for i in used), key)
        self._read = len(results)

    def key(self, row: Row) -> Key | None:
        """How a row did, or None if that is not known."""
        if row in self.keys:
            return self.keys[row]
        for used, keys in self._by_used.items():
            if (key := keys.get(tuple(row[i] for i in used))) is not None:
                return key
        return None

    def ranked(self) -> list[tuple[int, Row, Key]]:
        """The entries, best first. What one lacks is taken from the best that has it."""
        entries = sorted(self.entries, key=lambda entry: entry[2])
        if all(None not in row for _, row, _ in entries):
            return entries
        rows = [*(row for _, row, _ in entries), self.space.variables.x0.tolist()]
        best = [next(value for value in column if value is not None) for column in zip(*rows)]
        return [
            (number, tuple(b if value is None else value for value, b in zip(row, best)), key)
            for number, row, key in entries
        ]
