"""The integer points that a rotation takes near a given one."""

import torch
from torch import Tensor

_SLACK = 1e-6


def near_preimages(
    rotations: Tensor, which: Tensor, y: Tensor, reach: float
) -> tuple[Tensor, Tensor]:
    """Every integer z with all of ``R z - y`` within ``reach``, and perhaps a few at the edge.

    Row i of y goes with ``rotations[which[i]]``. Returns, in order of rows, each z's row and z.

    z - R^T y lies in a rotated cube. It is built a coordinate at a time, and a partial vector e is
    dropped if it sticks out of that cube in its own direction: e.e > reach |R e|_1.
    """
    n, device = y.shape[-1], y.device
    centre = torch.einsum("pji,pj->pi", rotations[which], y)
    width = int(2 * reach * n**0.5 + 2 * _SLACK) + 1
    offsets = torch.arange(width, device=device)
    row = torch.arange(len(y), device=device)
    z, image, square = y.new_zeros(len(y), 0), torch.zeros_like(y), y.new_zeros(len(y))
    for k in range(n):
        column, middle = rotations[which[row], :, k], centre[row, k, None]
        values = (middle - reach * n**0.5 - _SLACK).ceil() + offsets
        e = values - middle
        squares = square[:, None] + e.square()
        node, choice = (squares <= reach**2 * n + _SLACK).nonzero(as_tuple=True)
        image = torch.addcmul(image[node], e[node, choice, None], column[node])
        square = squares[node, choice]
        keep = square <= (reach + _SLACK) * image.abs().sum(-1) + _SLACK
        if k == n - 1:
            keep &= image.abs().amax(-1) <= reach + _SLACK + 1e-14 * y[row[node]].abs().amax(-1)
        node, choice, image, square = node[keep], choice[keep], image[keep], square[keep]
        row, z = row[node], torch.cat([z[node], values[node, choice, None]], dim=1)
    return row, z


def padded(row: Tensor, values: Tensor, rows: int, fill: float) -> Tensor:
    """Values with sorted row numbers, as a table of shape (most per row, rows, ...)."""
    slot = torch.arange(len(row), device=row.device) - torch.searchsorted(row, row)
    depth = int(slot.max()) + 1 if len(row) else 1
    return values.new_full((depth, rows, *values.shape[1:]), fill).index_put((slot, row), values)


def distinct_rows(x: Tensor) -> tuple[Tensor, Tensor]:
    """``torch.unique(x, dim=0, return_inverse=True)``, without its loop over rows."""
    code = torch.zeros(len(x), dtype=torch.int64, device=x.device)
    for column in x.unbind(1):
        values, digit = column.unique(return_inverse=True)
        kept, code = (code * len(values) + digit).unique(return_inverse=True)
    return x.new_empty(len(kept), x.shape[1]).index_put_((code,), x), code
