"""Searching only the points that keep linear constraints, and chosen nonlinear ones."""

from ._constrained import Constrained
from ._reading import split_constraints

__all__ = ["Constrained", "split_constraints"]
