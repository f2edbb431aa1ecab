"""The geometry of the integer lattice: short bases, closest points, equations and rotations.

Each function takes tensors, arrays or lists, and returns tensors.
"""

from ..numerics._public import publish as _publish
from ._closest import closest_points
from ._covariance import angles_from_covariance, covariance_from_angles
from ._equations import solve_integer
from ._reduction import reduce_basis, reduce_factor
from ._rotation import rotate_int, rotation_matrix

__all__ = [
    "angles_from_covariance",
    "closest_points",
    "covariance_from_angles",
    "reduce_basis",
    "reduce_factor",
    "rotate_int",
    "rotation_matrix",
    "solve_integer",
]

_publish(globals())
