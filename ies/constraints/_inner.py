"""The method that a constrained search wraps, set up in the coordinates of a chart."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments import LIMIT, MIXED_LIMIT
from ..strategies import METHODS, Strategy
from ..variables import Box, Choice, Integer, Real, Variables
from ._chart import Chart


def scales_of(variables: Variables, box: Box) -> np.ndarray:
    """The first step of each variable, in the units of rows."""
    scales = np.ones(len(variables))
    # On a log scale, the step is the same share of the range.
    logs, ranges = box.is_log, (variables.high - variables.low)[box.free[box.is_log]]
    if len(variables.free):
        scales[box.free] = box.first_step
        scales[box.free[logs]] *= ranges / box.width[logs]
    return scales


def chart_variables(
    variables: Variables, chart: Chart, first: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Variables:
    """Variables whose rows are the chart's coordinates. Plain ones keep their names and kinds."""
    start = chart.coordinates(first[None])[0]
    low, high = np.minimum(low, start), np.maximum(high, start)
    if variables.is_real.any() and not chart.is_real.any():  # "no bound" is then another number
        low, high = (
            np.where(abs(end) < MIXED_LIMIT, end, np.sign(end) * LIMIT) for end in (low, high)
        )
    if variables.space is None:
        unordered = (chart.variable >= 0) & variables.is_category[chart.variable]
        bounds = np.stack([low, high], 1)
        return Variables(start, bounds=bounds, integrality=~chart.is_real, unordered=unordered)
    named = list(variables.space.items())
    space: dict[Any, Any] = {}
    for j, i in enumerate(chart.variable.tolist()):
        name, kind = named[i] if i >= 0 else (("kernel", j), None)
        if isinstance(kind, Real):
            kind = Real(low[j], high[j], kind.log)
        elif not isinstance(kind, Choice) and not (kind and kind.log):
            kind = Integer(int(low[j]), int(high[j]))
        space[name] = kind
    x0 = {name: kind.decode(number) for (name, kind), number in zip(space.items(), start)}
    return Variables(x0, space=space)


def chart_step(
    step: Any, variables: Variables, scales: np.ndarray, chart: Chart, inner: Variables
) -> Any:
    """Steps for the chart's coordinates, each of which moves the variables by about one step."""
    if step is None:
        return None
    lengths = np.linalg.norm(chart.basis / scales[:, None], axis=0)
    steps = 1 / np.where(lengths > 0, lengths, 1)
    if variables.space is None or inner.space is None:
        return steps
    if not isinstance(step, Mapping):
        step = dict(zip(variables.space, np.broadcast_to(step, len(variables)).tolist()))
    # A log scale is kept as it is, and so is its step.
    result = {name: size for name, size, log in zip(inner.space, steps, inner.is_log) if not log}
    return {**{name: step[name] for name in inner.space if name in step}, **result}


def build(method: Any, variables: Variables, step: Any, seed: int, options: Any) -> Strategy:
    """The strategy that a name or a callable stands for."""
    if not callable(method) and method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    make = method if callable(method) else METHODS[method]
    try:
        return make(variables, step=step, seed=seed, **options)
    except TypeError as error:
        if "keyword argument" not in str(error):
            raise
        raise ValueError(f"options do not fit method {method!r}: {error}") from None
