"""More problems for the comparison, as factories for ``ies bench --problems FILE:NAME``."""

import dataclasses

import numpy as np

from ies import problems


def _transformed(transform, centre, condition, seed):
    ellipse = problems.make("random-ellipse", len(centre), condition, centre=centre, seed=seed)
    return dataclasses.replace(ellipse, function=lambda x: transform(ellipse.function(x)))


def root(centre, condition, seed):
    """The fourth root of a random ellipse."""
    return _transformed(lambda value: value**0.25, centre, condition, seed)


def staircase(centre, condition, seed):
    """A random ellipse, rounded up to the next power of two."""

    def next_power(value):
        return np.where(value > 0, np.ldexp(1.0, np.frexp(value)[1]), 0.0)

    return _transformed(next_power, centre, condition, seed)


def separable(centre, condition, seed):
    """An ellipse along the axes, about a point off the lattice."""
    real = centre + np.random.default_rng([seed, 1]).uniform(-0.5, 0.5, len(centre))
    weights = np.geomspace(1 / condition, 1, len(centre))
    return problems.Problem(lambda x: ((x - real) ** 2 * weights).sum(-1), centre)
