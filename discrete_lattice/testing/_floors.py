"""Constants that were put under a logarithm, as in log(pmf + 1e-12): too small for a sum to see."""

import math
from typing import TYPE_CHECKING

import torch

if TYPE_CHECKING:
    from ._table import Table

LOG_TINY = -745.0  # of the least float64: anything lower is a way to write zero
_FLAT = 1e-3  # logs that differ by less are level
_CURE = "Is a constant added, or the result clamped?"


def find_floor(table: "Table", name: str, signs: tuple[int, ...] = (1, -1)) -> str | None:
    """Follow each axis outward while a method's answer falls, and say where it levels off."""
    unit = torch.eye(table.known.shape[1], dtype=torch.float64, device=table.device)
    directions = torch.cat([sign * unit for sign in signs])[:, None]
    level = torch.zeros_like(directions[..., 0])
    going = torch.ones_like(level, dtype=torch.bool)
    for power in range(3, 15):
        # Only as far as is needed, since some laws cost more the farther out they are asked.
        points = table.known + 8**power * directions * going[..., None]
        points = points.to(table.dtype).double()
        try:
            previous, level = level, table.call(name, points, -math.inf)
        except (ValueError, NotImplementedError, IndexError):
            return None  # to refuse such a point is no fault
        # Far out, a rise is the cancellation of huge terms. Nearer, it may be another mode.
        rising = (level > previous + _FLAT) & (power > 5)
        going = going & (level > LOG_TINY) & ~rising
        if not going.any():
            return None
    if not (stuck := going & (level > previous - _FLAT)).any():
        return None
    index, where = table.witness(stuck, points)
    return f"{name} stops falling at log({level[index].exp():.3g}), as far out as {where}. {_CURE}"


def require_no_finite_floor(table: "Table") -> None:
    """Fail if the pmf is level at its least value, and sums to just that much too much."""
    if table.tolerance > 1e-6:
        return  # float32's rounding is larger than such an excess
    possible = table.probs > 0
    least = table.log_probs.masked_fill(~possible, 0).amin(0)
    level = possible & (table.log_probs < least + _FLAT)
    excess, floor = table.probs.sum(0) - 1, least.exp()
    explained = (excess > floor * level.sum(0) / 2) & (excess < floor * possible.sum(0) * 2)
    # Above 1e-12, the excess is not the rounding of a law that is level by right.
    stuck = explained & (level.sum(0) >= 3) & (excess > 1e-12)
    if stuck.any():
        (_, member), where = table.witness(level & stuck)
        raise AssertionError(
            f"normalization: log_prob stops falling at log({floor[member]:.3g}), as at {where}, "
            f"and the pmf sums to 1 + {excess[member]:.3g}. {_CURE}"
        )
