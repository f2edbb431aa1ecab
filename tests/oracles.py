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


def log_choose(n, k):
    return mpmath.loggamma(n + 1) - mpmath.loggamma(k + 1) - mpmath.loggamma(n - k + 1)


def poisson_log_pmf(k, rate):
    return k * mpmath.log(rate) - rate - mpmath.loggamma(k + 1)


def binomial_log_pmf(k, n, p):
    return log_choose(n, k) + k * mpmath.log(p) + (n - k) * mpmath.log1p(-p)


def negative_binomial_log_pmf(k, count, p):
    count = mpmath.mpf(count)
    return log_choose(k + count - 1, k) + k * mpmath.log(p) + count * mpmath.log1p(-p)


def beta_binomial_log_pmf(k, a, b, n):
    a, b, lg = mpmath.mpf(a), mpmath.mpf(b), mpmath.loggamma
    return log_choose(n, k) + lg(k + a) + lg(n - k + b) - lg(n + a + b) - lg(a) - lg(b) + lg(a + b)


def log_sum_from(log_pmf, start, step, end=math.inf):
    """The sum from `start`, in one direction, until `end` or until the terms have died away."""
    total, k = mpmath.mpf(0), start
    while abs(k - start) <= abs(end - start):
        term = mpmath.exp(log_pmf(k))
        total, k = total + term, k + step
        if term < total * 1e-22:
            break
    return mpmath.log(total)


def skellam_log_pmf(k, rate1, rate2):
    """The convolution, summed from its largest term."""

    def term(j):
        return poisson_log_pmf(j + k, rate1) + poisson_log_pmf(j, rate2)

    least = max(0, -k)
    peak = max(least, int((math.sqrt(k * k + 4 * rate1 * rate2) - k) / 2))
    down, up = log_sum_from(term, peak, -1, least), log_sum_from(term, peak + 1, 1)
    return mpmath.log(mpmath.exp(down) + mpmath.exp(up))


def log_integral_from(log_density, start, width, end):
    """From `start` to `end`, of a density that falls over about `width` or more."""
    start, top = mpmath.mpf(start), log_density(mpmath.mpf(start))
    cuts = [start + math.copysign(width, end - start) * m for m in (0, 1, 4, 12, 40, 120)]
    cuts = [x for x in cuts if abs(x - start) < abs(end - start)]
    cuts += [end] * (len(cuts) < 6)

    def density(x):
        with mpmath.workdps(50):
            return mpmath.exp(log_density(x) - top)

    with mpmath.workdps(30):
        total = mpmath.quad(density, cuts, method="gauss-legendre", maxdegree=4)
    return top + mpmath.log(abs(total))
