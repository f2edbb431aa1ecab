"""Covariances to try, and answers found without the code under test."""

import itertools

import mpmath
import numpy as np


def rotated(n, condition, rng):
    """A random covariance of determinant 1."""
    q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    matrix = (q * np.geomspace(condition**-0.5, condition**0.5, n)) @ q.T
    return (matrix + matrix.T) / 2


def squared_distances(points, loc, covariance):
    with mpmath.workdps(60):
        precision = mpmath.matrix(np.asarray(covariance).tolist()) ** -1
        gaps = [mpmath.matrix(point) - mpmath.matrix(list(loc)) for point in points.tolist()]
        return np.array([float((gap.T * precision * gap)[0]) for gap in gaps])


def box_about(loc, covariance, squared_radius):
    """Every integer point of the box that holds the ellipsoid."""
    reach = np.sqrt(squared_radius * np.diag(covariance))
    ends = zip(np.floor(loc - reach).astype(int), np.ceil(loc + reach).astype(int) + 1)
    return np.array(list(itertools.product(*itertools.starmap(range, ends))))


def fpylll_closest(loc, covariance, block_size=None):
    """By fpylll, on the whitened lattice scaled to integers of 45 bits."""
    import fpylll

    root = np.linalg.inv(np.linalg.cholesky(covariance)).T
    rows = np.rint(root * (2**45 / abs(root).max()))
    basis = fpylll.LLL.reduction(fpylll.IntegerMatrix.from_matrix(rows.astype(int).tolist()))
    if block_size:
        fpylll.BKZ.reduction(basis, fpylll.BKZ.Param(block_size))
    target = np.rint((loc - np.rint(loc)) @ rows).astype(int).tolist()
    found = np.array(fpylll.CVP.closest_vector(basis, target), float)
    return np.rint(np.rint(loc) + np.linalg.solve(rows.T, found)).astype(int)
