"""Evaluations that were made before the run."""

import hashlib
from typing import Any

import numpy as np

from .._arguments import exact_numbers, rank_key, to_numpy
from ..variables import Variables
from ._run import Run
from ._values import compact


class Known:
    """``known=(points, values)``, checked."""

    def __init__(self, known: Any) -> None:
        if known is None:
            known = ([], [])
        if not isinstance(known, list | tuple) or len(known) != 2:
            raise ValueError("known must be a pair: (points, values)")
        self._points = known[0]
        self._values = [compact(value) for value in exact_numbers("known values", known[1])]

    def best_point(self) -> np.ndarray | None:
        """Where to start, if nothing else says so."""
        if not self._values:
            return None
        points = np.atleast_2d(to_numpy(self._points))
        self._check_count(len(points))
        return points[min(range(len(points)), key=lambda i: rank_key(self._values[i]))]

    def fingerprint(self, variables: Variables) -> str | None:
        if not self._values:
            return None
        texts = [hex(value) if isinstance(value, int) else repr(value) for value in self._values]
        return hashlib.sha256(self._rows(variables).tobytes() + repr(texts).encode()).hexdigest()

    def give_to(self, run: Run) -> None:
        """Points that ``fun`` may not be given are left out, so that none is the answer."""
        rows = self._rows(run.variables)
        if len(rows) and len(places := np.flatnonzero(run.region.allows(rows))):
            violations = run.evaluator.violations(rows[places])
            run.absorb(rows[places], list(zip((self._values[i] for i in places), violations)))

    def _rows(self, variables: Variables) -> np.ndarray:
        rows = np.atleast_2d(variables.encode(self._points, "known points"))
        self._check_count(len(rows))
        return rows

    def _check_count(self, count: int) -> None:
        if count != len(self._values):
            raise ValueError(
                f"known must have one value for each point, but has {count} points and "
                f"{len(self._values)} values"
            )
