"""Finding a first feasible point, or refusing an empty region."""

import numpy as np

from ..strategies import Lattice
from ._inner import chart_variables
from ._linear import empty
from ._listing import list_rows
from ._programs import SECONDS
from ._reading import Checks
from ._region import Region

# When the solver's point fails the exact test, it is asked again for one this far inside.
_MARGINS = (0.0, 1e-5, 1e-3)
# So many points per coordinate are tried in the search for one that keeps nonlinear constraints.
_MAX_CHECKS = 5000
# Up to so many coordinates, that search learns their correlations.
_MAX_FULL = 100


def first_row(region: Region, checks: Checks, seed: int) -> np.ndarray:
    """A row that keeps every constraint: x0 if that does, and one near it if that is easy."""
    chart, rows = region.chart, _linear_start(region)
    if not checks(rows)[0]:
        return rows[0]
    base = chart.coordinates(rows)[0]
    if (listed := list_rows(region, base)) is not None:
        if not len(listed := listed[checks(listed) == 0]):
            raise empty("no point within the bounds keeps them all")
        return _nearest(listed, region.variables.x0)[0]

    inner = chart_variables(region.variables, chart, rows[0], *region.box(base))
    search, tried, least = Lattice(inner, seed=seed, diagonal=len(base) > _MAX_FULL), 0, np.inf
    while tried < _MAX_CHECKS * len(base):
        rows, distances, _ = decode(region, checks, search.propose())
        if not distances.all():
            return rows[distances.argmin()]
        search.learn([(distance, 0.0) for distance in distances.tolist()])
        tried, least = tried + len(rows), min(least, distances.min())
    raise ValueError(
        f"constraints: no feasible point was found among {tried:,}, of which the best misses by "
        f"{least:.3g}. Give one as x0, or leave out keep_feasible, as an equality of reals must"
    )


def decode(
    region: Region, checks: Checks, coordinates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The repaired rows at coordinates, how far each is from feasible, and which strayed."""
    coordinates = coordinates.astype(region.variables.dtype)
    untouched = region.linear.allows(region.chart.rows(coordinates))
    rows, found = region.repair(coordinates)
    balanced = checks.balance(rows)
    if (moved := found & (balanced != rows).any(1)).any():
        moved[moved] = region.linear.allows(balanced[moved], surely=True)
        rows[moved] = balanced[moved]
    distances = np.zeros(len(rows))
    distances[found] = checks(rows[found])
    if not found.all():
        distances[~found] = 1 + region.distance(region.chart.rows(coordinates[~found]))
    return rows, distances, ~untouched | moved | (distances > 0)


def _linear_start(region: Region) -> np.ndarray:
    """A batch of one row that keeps the linear constraints."""
    chart, x0 = region.chart, region.variables.x0[None]
    if region.linear.allows(x0)[0]:
        return x0
    base = chart.coordinates(x0)
    for _ in range(2):  # from far away, the first attempt may only come close
        rows, found = region.repair(base)
        base = chart.coordinates(rows)
        if found[0]:
            return rows
    if (listed := list_rows(region, base[0])) is not None:
        if not len(listed):
            raise empty("no point within the bounds keeps them all")
        return _nearest(listed, x0)

    program = region.program(base[0])
    for margin in _MARGINS:
        change, impossible = program.solve(chart.is_real, margin)
        if impossible:
            raise empty("no point within the bounds keeps them all")
        if change is None:
            break
        rows, found = region.repair(base + change.astype(base.dtype))
        if found[0]:
            return rows
    raise ValueError(
        f"constraints: no feasible point was found, within the precision of float64 and {SECONDS} "
        "seconds. If there is one, give it as x0"
    )


def _nearest(rows: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The row nearest to a point, as a batch of one."""
    return rows[[np.linalg.norm((rows - point).astype(np.float64), axis=1).argmin()]]
