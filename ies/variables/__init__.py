"""The variables of a search: their kinds, their bounds, and the coordinates that stand for them."""

from ._box import Box
from ._kinds import Choice, Integer, Real
from ._variables import Variables

__all__ = ["Box", "Choice", "Integer", "Real", "Variables"]
