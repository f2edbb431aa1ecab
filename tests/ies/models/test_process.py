"""The Gaussian process, against a plain dense one."""

import math

import numpy as np
import pytest
import scipy.stats

from ies.models._process import Parameters, Process, warp
from ies.variables import Box, Variables

BOX = Box(
    Variables(
        bounds=[(0, 9), (0, 3), (-1, 1)], integrality=[1, 1, 0], unordered=[False, True, False]
    )
)
ROUGH = np.array([True, True, False])


def points(count, seed):
    x = np.random.default_rng(seed).uniform([0, 0, -1], [10, 4, 1], (count, 3))
    return np.where(BOX.is_real, x, np.floor(x))


X = points(25, 0)
Y = np.sin(X[:, 0] / 2) + (X[:, 1] == 2) + X[:, 2] ** 2


def conditioned(values):
    process = Process(BOX, ROUGH, X, Y)
    process.fit(Parameters(values, np.zeros(7), np.zeros(7)), steps=0)
    return process


def dense(weights, x):
    """The log likelihood, and the posterior's mean and deviation at x."""

    def kernel(a, b):
        d = a[:, None] - b
        r = np.sqrt(5 * ((d * [0.1, 0, 0.5]) ** 2 @ weights[:3] + (d != 0) * ROUGH @ weights[3:6]))
        return (1 + r + r * r / 3) * np.exp(-r)

    matrix = kernel(X, X) + (weights[6] + 1e-8) * np.eye(len(X))
    inverse, cross = np.linalg.inv(matrix), kernel(x, X)
    mean = (inverse @ Y).sum() / inverse.sum()
    variance = (Y - mean) @ inverse @ (Y - mean) / len(Y)
    likelihood = scipy.stats.multivariate_normal.logpdf(Y - mean, cov=variance * matrix)
    deviation = np.sqrt(variance * (1 - (cross @ inverse * cross).sum(1)))
    return likelihood, mean + cross @ inverse @ (Y - mean), deviation


def test_expected_improvement_is_the_integral_over_the_posterior():
    process, x = conditioned(np.linspace(-1, 1, 7)), points(200, 1)
    x = x[np.argsort(-process.improvement(x))[:40:10]]
    least = dense(process._weights, X)[1].min()
    expected = [
        scipy.stats.norm(mean, deviation).expect(lambda y: least - y, lb=least - 5, ub=least)
        for mean, deviation in zip(*dense(process._weights, x)[1:])
    ]
    np.testing.assert_allclose(process.improvement(x), expected, rtol=1e-4, atol=1e-9)


def test_the_gradient_is_that_of_the_likelihood():
    process = conditioned(np.linspace(-1, 1, 7))
    differences = [
        np.subtract(*(dense(process._weights * np.exp(s * h), X[:1])[0] for s in (1, -1))) / 2e-4
        for h in 1e-4 * np.eye(7)
    ]
    np.testing.assert_allclose(process._gradient(), differences, rtol=1e-4, atol=1e-6)


def test_a_batch_spreads_out():
    process, x = conditioned(np.zeros(7)), points(300, 1)
    best = x[process.improvement(x).argmax()]
    twins = best + np.outer(np.arange(1, 9), [0, 0, 1e-6])
    chosen = process.choose(np.vstack([x, twins]), 4)
    assert (abs(chosen - best).max(1) < 1e-3).sum() == 1


def test_warped_targets_keep_the_order_of_the_keys():
    keys = [(0, -3.0), (0, 0), (0, 1e-9), (0, 1e308), (0, math.inf), (0.5, -9), (math.inf, 0)]
    y = warp(keys)
    assert np.isfinite(y).all() and (np.diff(y) > 0).all()
    assert y.std() == pytest.approx(1)
    assert not warp([(0, 7)] * 3).any()
