"""A quadratic through a best point, fitted to its nearest neighbours, for a trust-region search.

Steps are measured from the best point, in radii of the region.
"""

import numpy as np

from ._algebra import box_minimum, convex_root

_THIN = 0.2  # points that spread less in some direction leave the slope along it unknown
_RIDGE = 1e-6  # on the curvatures, which few points leave open


def local_step(
    steps: np.ndarray, height: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """The model's lowest step within ``low`` and ``high``, and the gain that it predicts there."""
    n = steps.shape[1]
    upper = np.triu_indices(n)
    distances = np.linalg.norm(steps, axis=1)
    nearest = np.argsort(distances, kind="stable")[: len(upper[0]) + 2 * n]
    steps, height = steps[nearest], height[nearest]
    if not height.any():
        return np.zeros(n), 0.0
    # A quadratic's error grows as the cube of the distance.
    weights = np.maximum(distances[nearest], 0.5) ** -3
    size = abs(height).max()
    design = np.hstack([steps, steps[:, upper[0]] * steps[:, upper[1]]]) * weights[:, None]
    ridge = _RIDGE * abs(design[:, n:]).max() * np.eye(design.shape[1])[n:]
    target = np.concatenate([height / size * weights, np.zeros(len(ridge))])
    solution = np.linalg.lstsq(np.vstack([design, ridge]), target, rcond=None)[0]
    gradient, hessian = solution[:n], np.zeros((n, n))
    hessian[upper] = solution[n:]
    hessian = hessian + hessian.T
    step = box_minimum(gradient, convex_root(gradient, hessian), low, high)
    return step, float(-(gradient + hessian @ step / 2) @ step * size)


def thinnest_direction(steps: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """A step along which the points say too little, or None if they spread in all directions."""
    half = np.minimum((high - low) / 2, 1)  # bounds may leave less room than a radius
    variances, axes = np.linalg.eigh((steps / half).T @ (steps / half))
    if variances[0] > _THIN**2:
        return None
    options = (np.outer([1, -1], axes[:, 0]) * half).clip(low, high)
    return options[abs(options / half @ axes[:, 0]).argmax()]
