"""Independent references, written straight from the definitions."""

import itertools
import math

import mpmath
import numpy as np
import torch

mpmath.mp.dps = 60


def t64(value, grad=False):
    return torch.tensor(value, dtype=torch.float64, requires_grad=grad)


def error(found, true):
    return float(abs(float(found) - true) / max(1, abs(true)))


def dg_log_pmf(k, loc, scale):
    k, loc, scale = map(mpmath.mpf, (k, loc, scale))
    q, f = mpmath.exp(-1 / scale), loc - mpmath.floor(loc)
    return -abs(k - loc) / scale - mpmath.log((q**f + q ** (1 - f)) / (1 - q))


def tn_log_pmf(k, loc, scale):
    d, scale = abs(mpmath.mpf(k) - loc), mpmath.mpf(scale)
    return mpmath.log(mpmath.ncdf((0.5 - d) / scale) - mpmath.ncdf((-0.5 - d) / scale))


def sb_log_pmf(k, loc, count):
    j, lg = mpmath.mpf(k) - loc + mpmath.mpf(count) / 2, mpmath.loggamma
    return lg(count + 1) - lg(j + 1) - lg(count - j + 1) - count * mpmath.log(2)


def givens_product(angles, n):
    product = np.eye(n)
    for angle, (i, j) in zip(angles, itertools.combinations(range(n), 2), strict=True):
        g = np.eye(n)
        g[i, i] = g[j, j] = math.cos(angle)
        g[i, j], g[j, i] = -math.sin(angle), math.sin(angle)
        product = product @ g
    return product


def rounded(x):
    """Halves to even, where nine decimals say that it is a half."""
    return np.rint(np.round(x, 9))


def grid(radius, n):
    return t64(list(itertools.product(range(-radius, radius + 1), repeat=n)))
