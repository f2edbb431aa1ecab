"""Checks that verify any integer-valued torch distribution, and hypothesis strategies for ours.

A check raises an ``AssertionError`` that names the property and a witness. It raises a
``ValueError`` if the distribution is too wide to sum. The strategies need the ``testing`` extra.
"""

from ._checks import (
    check_distribution,
    check_entropy,
    check_mean_l1,
    check_normalization,
    check_sampler,
    check_symmetry,
)
from ._strategies import (
    autoregressive_lattices,
    correlated_lattices,
    discrete_uniforms,
    double_geometrics,
    families,
    rounded_multivariate_normals,
    rounded_normals,
    shifted_binomials,
    truncations,
)

__all__ = [
    "autoregressive_lattices",
    "check_distribution",
    "check_entropy",
    "check_mean_l1",
    "check_normalization",
    "check_sampler",
    "check_symmetry",
    "correlated_lattices",
    "discrete_uniforms",
    "double_geometrics",
    "families",
    "rounded_multivariate_normals",
    "rounded_normals",
    "shifted_binomials",
    "truncations",
]
