"""Checks that verify any integer-valued torch distribution, and hypothesis strategies for ours.

A check raises an ``AssertionError`` that names the property and a witness. It raises a
``ValueError`` if the distribution is too wide to sum, and a ``NotImplementedError`` if it lacks
what is checked. The strategies need the ``testing`` extra.
"""

from ._checks import (
    check_cdf,
    check_distribution,
    check_entropy,
    check_enumerate_support,
    check_expand,
    check_gradients,
    check_icdf,
    check_log_tails,
    check_mean,
    check_mean_l1,
    check_mode,
    check_normalization,
    check_sampler,
    check_symmetry,
    check_variance,
)
from ._strategies import (
    autoregressive_lattices,
    censorings,
    correlated_lattices,
    count_laws,
    discrete_gaussians,
    discrete_uniforms,
    discretizations,
    double_geometrics,
    families,
    lattice_gaussians,
    rounded_multivariate_normals,
    rounded_normals,
    shifted_binomials,
    skellams,
    truncations,
)

__all__ = [
    "autoregressive_lattices",
    "censorings",
    "check_cdf",
    "check_distribution",
    "check_entropy",
    "check_enumerate_support",
    "check_expand",
    "check_gradients",
    "check_icdf",
    "check_log_tails",
    "check_mean",
    "check_mean_l1",
    "check_mode",
    "check_normalization",
    "check_sampler",
    "check_symmetry",
    "check_variance",
    "correlated_lattices",
    "count_laws",
    "discrete_gaussians",
    "discrete_uniforms",
    "discretizations",
    "double_geometrics",
    "families",
    "lattice_gaussians",
    "rounded_multivariate_normals",
    "rounded_normals",
    "shifted_binomials",
    "skellams",
    "truncations",
]
