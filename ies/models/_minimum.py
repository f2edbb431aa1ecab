"""The lowest points of a quadratic model, on the lattice and within bounds."""

import contextlib

import numpy as np

from discrete_lattice.geometry import closest_points

from ..variables import Box
from ._algebra import box_minimum, convex_root, triangle
from ._beam import near_points
from ._bounded import lower_in_box
from ._descent import Walk
from ._quadratic import FULL, Quadratic

# How far past its points a model is believed, in multiples of their reach.
_TRUST, _EXACT_TRUST = 2.0, 1e3
_COUNT = 8  # closest points: some will be out of bounds, or evaluated already
# Partial points that the search for the closest ones may visit, before beams take over.
_WORK, _THOROUGH_WORK = 2e3, 2e6
_TOURS = 40
# The most integers for which each search is tried: past them it has little chance.
_MAX_QUICK, _MAX_PROVEN, _MAX_TOURED = 6, 48, 80


def lowest_points(model: Quadratic, box: Box, thorough: bool = False) -> np.ndarray:
    """A few points, the lowest first, with their reals at their best given their integers.

    The first is the model's minimum if the model is separable; or if it is convex, each bound is
    slack or presses hard, and the closest point is found. Otherwise it is a local minimum, which a
    thorough search makes the lowest too in nearly all convex cases, without proof.

    :param thorough: Whether to spend seconds on the closest point, and not milliseconds.
    """
    ordered = ~box.is_category
    centre, is_real = model.centre[ordered], box.is_real[ordered]
    trust = _EXACT_TRUST if model.is_exact else _TRUST
    reach = np.minimum(model.reach * trust, box.max_step[ordered])
    reach = np.where(is_real, reach, np.floor(reach))
    low = np.maximum((box.low[ordered] - centre).astype(np.float64), -reach)
    high = np.minimum((box.high[ordered] - centre).astype(np.float64), reach)

    x, moving = np.array([model.centre]), low < high
    gradient, hessian = model.derivatives()
    if moving.any() and np.isfinite(gradient).all() and np.isfinite(hessian).all():
        walk = Walk(low[moving], high[moving], is_real[moving])
        if model.kind == FULL:
            frame = triangle(model.whitening[moving].T)
            steps = _coupled(gradient[moving], hessian[moving][:, moving], frame, walk, thorough)
        else:
            steps = _separable(gradient[moving], hessian[moving], walk)
        x = np.repeat(x, len(steps), axis=0)
        x[:, np.flatnonzero(ordered)[moving]] += steps.astype(x.dtype)
    for i in np.argsort(-model.effects, kind="stable"):  # each category's best level comes last
        x[:, model.levels.variables[i]] = model.levels.values[i]
    x = np.where(np.isfinite(x), x, model.centre).clip(box.low, box.high)
    return x[np.argsort(model(x), kind="stable")]


def search_operations(model: Quadratic, thorough: bool = False) -> float:
    """What `lowest_points` costs."""
    n = len(model.reach)
    if model.kind != FULL:
        return 2e6 + 1e3 * n
    return 1e4 * n**4 if thorough else 1e7 + 1e5 * n**2


def _separable(slope: np.ndarray, curvature: np.ndarray, walk: Walk) -> np.ndarray:
    low, high, is_real = walk
    with np.errstate(over="ignore"):
        vertex = (-slope / np.where(curvature > 0, curvature, np.inf)).clip(low, high)
    options = np.stack([np.where(is_real, vertex, np.rint(vertex)), low, high])
    best = options[(options * (slope + options * curvature / 2)).argmin(0), np.arange(len(low))]
    return walk.around(best, slope + curvature * best, curvature)


def _coupled(
    gradient: np.ndarray, hessian: np.ndarray, frame: np.ndarray, walk: Walk, thorough: bool
) -> np.ndarray:
    """Low steps of a full model. ``frame`` takes a step to white coordinates."""
    low, high, is_real = walk
    gradient, hessian = _curved_between(gradient, hessian, walk)
    back = np.linalg.inv(frame)
    root = convex_root(gradient @ back, back.T @ hessian @ back) @ frame
    relaxed = box_minimum(gradient, root, low, high)
    if is_real.all():
        return relaxed[None]

    # What presses on a bound stays there, and the other reals follow the integers.
    inside = (low < relaxed) & (relaxed < high)
    whole, following = inside & ~is_real, inside & is_real
    follow = np.diag(1.0 * ~is_real)  # each row: an integer's unit step, with the reals' reply
    if following.any():
        reply = np.linalg.lstsq(root[:, following], root[:, ~is_real], rcond=None)[0]
        follow[np.ix_(~is_real, following)] = -reply.T

    def completed(steps: np.ndarray) -> np.ndarray:
        return np.where(is_real, relaxed + (steps - relaxed) @ follow, steps)

    steps = relaxed[None]
    if whole.any():
        found = _closest(relaxed[whole], triangle(root @ follow[whole].T), thorough)
        steps = np.tile(relaxed, (len(found), 1))
        steps[:, whole] = found.clip(low[whole], high[whole])
        steps = completed(steps)
    on_bounds = (steps[0] <= low) | (steps[0] >= high)
    if thorough and on_bounds.any() and (~is_real).sum() <= _MAX_TOURED:
        start, slope = steps[0].clip(low, high), gradient + root @ relaxed @ root
        steps = np.vstack([lower_in_box(start, relaxed, slope, root, walk, completed), steps])

    # Those searches leave out negative curvature, and the first the bounds: so a descent follows.
    start = steps[np.argmin(steps @ gradient + ((steps @ hessian) * steps).sum(1) / 2)]
    coupling = follow @ hessian @ follow.T
    best, slope = walk.descend(start, follow @ (gradient + hessian @ start), coupling)
    steps = np.vstack([completed(walk.around(best, slope, coupling.diagonal())), steps])
    if is_real.any():  # the reals that the bounds hold may have changed
        pull = (gradient + root @ (best * ~is_real) @ root)[is_real]
        real_root = triangle(root[:, is_real])
        steps[0, is_real] = box_minimum(pull, real_root, low[is_real], high[is_real])
    return steps.clip(low, high)


def _curved_between(
    gradient: np.ndarray, hessian: np.ndarray, walk: Walk
) -> tuple[np.ndarray, np.ndarray]:
    """An integer with two values takes any curvature with no change at either: give it enough."""
    width = walk.high - walk.low
    is_binary = ~walk.is_real & (width == 1)
    if not is_binary.any():
        return gradient, hessian
    lacking = max(0, -np.linalg.eigvalsh(hessian * np.outer(width, width))[0])
    extra = 2 * lacking * is_binary
    return gradient - extra * (walk.low + walk.high) / 2, hessian + np.diag(extra)


def _closest(centre: np.ndarray, root: np.ndarray, thorough: bool) -> np.ndarray:
    """Integer points with a small ``|root (x - centre)|``."""
    n, factor = len(centre), np.linalg.pinv(root / abs(root).max())
    # Each refuses what is too ill-conditioned, and the first what passes its work limit.
    if n <= (_MAX_PROVEN if thorough else _MAX_QUICK):
        count, work = (1, _THOROUGH_WORK) if thorough else (_COUNT, _WORK)
        with contextlib.suppress(ValueError):
            return closest_points(centre, factor @ factor.T, count, max_work=work)[0].numpy()
    with contextlib.suppress(ValueError):
        return near_points(centre, factor, _COUNT, _TOURS * (thorough and n <= _MAX_TOURED))
    return np.rint(centre)[None]
