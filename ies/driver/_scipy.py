"""SciPy's habits: its forms of callback, and the arguments that it gives to a custom method."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ._warn import warn

# `scipy.optimize.minimize` always passes these, and nobody else has a reason to.
_DERIVATIVES = ("jac", "hess", "hessp")
_OPTIONS = ("maxfev", "maxiter", "disp")


def is_scipy_call(extras: dict[str, Any]) -> bool:
    """Whether SciPy is the caller. It may pass anything; others may only pass what is of use."""
    from_scipy = all(name in extras for name in _DERIVATIVES)
    unused = [name for name, value in extras.items() if name not in _OPTIONS and value is not None]
    unknown = [name for name in extras if name not in _OPTIONS]
    if unknown and not from_scipy:
        raise TypeError(f"minimize() got an unexpected keyword argument {unknown[0]!r}")
    if unused:
        warn(f"ies.minimize does not use {', '.join(unused)}", OptimizeWarning)
    return from_scipy


def adapt_callback(
    callback: Any, from_scipy: bool, budget: int
) -> Callable[[OptimizeResult], bool]:
    """A function of the result so far, which says whether to stop."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        parameters = list(inspect.signature(callback).parameters.values())
    except (TypeError, ValueError):  # built-in functions may have no signature
        parameters = []
    names = [parameter.name for parameter in parameters]
    required = [
        p.name
        for p in parameters
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    by_keyword = names == ["intermediate_result"] and not required
    gets_result = len(required) < 2 and (not from_scipy or names == ["intermediate_result"])
    if gets_result and names[:1] == ["xk"]:
        warn("callback(xk) gets the result so far, whose point is xk.x; callback(xk, result) both")

    def call(result: OptimizeResult) -> Any:
        if by_keyword:
            return callback(intermediate_result=result)
        if gets_result:
            return callback(result)
        if len(required) < 2:
            return callback(result.x)
        if len(required) > 2:  # dual_annealing's, whose context 0 is the global search
            return callback(result.x, result.fun, 0)
        if required[1] == "convergence":  # differential_evolution's, which ends at 1
            return callback(result.x, result.nfev / budget)
        return callback(result.x, result)  # trust-constr's

    def wants_stop(result: OptimizeResult) -> bool:
        try:
            answer = call(result)
        except StopIteration:
            return True
        # Most of SciPy's methods ignore the answer, so their callbacks return what they please.
        return bool(answer) if not from_scipy or isinstance(answer, bool | np.bool_) else False

    return wants_stop
