"""Whole pmfs of rotated steps on a grid, to an absolute 1e-12, for the entropy and the mean step.

A table is periodic: along each axis it holds 0, 1, ..., then ..., -2, -1, as an FFT does.
"""

import itertools
import math

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ..geometry._rotation import snap_round_
from ..univariate._base import Univariate
from ._correlated_pmf import refuse

MAX_CELLS = 2**26

_DG_REACH, _TN_REACH = 27.0, 7.5  # in scales: what lies beyond weighs about 1e-12


def _limit(cells: float, most: int = MAX_CELLS) -> None:
    if not cells <= most:
        raise refuse("the whole pmf", f"it needs {cells:.2g} cells, and the limit is {most:.2g}")


def _sizes(radius: Tensor) -> list[int]:
    _limit((2 * radius + 5).prod().item())
    return [next_fast_len(2 * math.ceil(r) + 3, real=True) for r in radius.tolist()]


def _along(values: Tensor, axis: int, n: int) -> Tensor:
    return values.view((-1,) + (1,) * (n - 1 - axis))


def _rotated(axes: list[Tensor], probs: list[Tensor], rotation: Tensor, sizes: list[int]) -> Tensor:
    """The table of round(R z), for independent coordinates with these values and probabilities."""
    n = len(axes)
    index, mass = rotation.new_zeros(()), rotation.new_ones(())
    for i, size in enumerate(sizes):
        image = sum(
            (_along(rotation[i, j] * axes[j], j, n) for j in range(n)), rotation.new_zeros(())
        )
        index = snap_round_(image).remainder_(size).add_(index * size)
        mass = mass * _along(probs[i], i, n)
    return (
        mass.new_zeros(math.prod(sizes))
        .index_add(0, index.long().view(-1), mass.view(-1))
        .view(sizes)
    )


def direct(base: Univariate, index: tuple[int, ...], rotation: Tensor) -> Tensor:
    """The table for one member, ``index``, of the base's batch."""
    # A third of the window holds all but 1e-12 of a geometric tail.
    shrink = 3 if base._GEOMETRIC_TAILS else 1
    low, high = ((end / shrink).expand(base.batch_shape)[index] for end in base._window())
    low, high = low.floor(), high.ceil()
    extent = rotation.abs() * high.maximum(-low)
    # The far corners of the box carry no mass, unless the law is flat.
    sizes = _sizes(extent.amax(-1) * 1.15 if shrink > 1 else extent.sum(-1))
    _limit((high - low + 1).prod().item())
    k = low + torch.arange(int((high - low).max()) + 1, device=low.device)[:, None]
    scores = base._score(k.view(len(k), *[1] * len(index), -1)).expand(-1, *base.batch_shape)
    probs = scores.movedim(0, -2)[index].exp()
    counts = (high - low + 1).long().tolist()
    columns = [[table[:count, j] for j, count in enumerate(counts)] for table in (k, probs)]
    return _rotated(columns[0], columns[1], rotation, sizes)


def paper_dg(scale: Tensor, rotation: Tensor) -> Tensor:
    """The autocorrelation of the table of one rotated geometric vector."""
    reach = _DG_REACH * scale.detach()
    sizes = _sizes((rotation.abs() * reach).amax(-1) * 1.15)
    _limit((reach + 2).prod().item())
    axes = [torch.arange(math.ceil(r) + 1).to(scale) for r in reach.tolist()]
    probs = [(-k / s).exp() * -(-1 / s).expm1() for k, s in zip(axes, scale)]
    spectrum = torch.fft.rfftn(_rotated(axes, probs, rotation, sizes))
    return torch.fft.irfftn(spectrum.real.square() + spectrum.imag.square(), sizes)


def rounded_normal(covariance: Tensor) -> Tensor:
    """From the normal's characteristic function times the cell's, summed over its aliases."""
    n, fixed = len(covariance), covariance.detach()
    sizes = _sizes(_TN_REACH * fixed.diagonal().sqrt())
    aliases = (_TN_REACH * fixed.inverse().diagonal().sqrt() / math.tau + 0.5).floor()
    _limit(math.prod(sizes) * (2 * aliases + 1).prod().item(), 16 * MAX_CELLS)
    _limit((2 * aliases + 1).prod().item(), 2**17)
    spectrum = covariance.new_zeros(())
    for shift in itertools.product(*(range(-a, a + 1) for a in aliases.long().tolist())):
        t = [
            _along(coordinates(size, fixed) / size + shift[i], i, n) for i, size in enumerate(sizes)
        ]
        form = sum((covariance[i, j] * t[i] * t[j] for i in range(n) for j in range(n)), 0 * t[0])
        spectrum = spectrum + math.prod((x.sinc() for x in t), start=(-2 * math.pi**2 * form).exp())
    return torch.fft.ifftn(spectrum).real


def coordinates(size: int, like: Tensor) -> Tensor:
    return (torch.arange(size).to(like) + size // 2) % size - size // 2


def entropy(table: Tensor) -> Tensor:
    mass = table[table > 1e-18]  # below that lies only the noise of an FFT
    return -(mass * mass.log()).sum()


def mean_l1(table: Tensor) -> Tensor:
    margins = [table.movedim(i, 0).reshape(size, -1).sum(1) for i, size in enumerate(table.shape)]
    return torch.stack([margin @ coordinates(len(margin), table).abs() for margin in margins]).sum()
