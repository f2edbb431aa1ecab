"""A latent's coordinates: free integers, or unconstrained reals."""

import math
from dataclasses import dataclass
from typing import Any

import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from torch import Tensor
from torch import distributions as base
from torch.distributions import biject_to

from ._sites import Site, nearest, support_of


@dataclass
class Latent:
    """How one latent's value is made from numbers that a move may change freely.

    A one-hot vector has its index for a coordinate, and counts with a total have all but the last.

    :ivar kind: ``"real"``, ``"integer"``, ``"one-hot"`` or ``"counts"``.
    :ivar example: A value on the support, in the model's own dtype.
    :ivar labels: The number of categories, or 0 if the values are not categories.
    :ivar centre: For a prior that cannot be sampled, the coordinates near which chains start.
    :ivar flat: The masked elements that have no prior at all.
    :ivar columns: Its place in a state, which holds all integers and then all reals.
    """

    kind: str
    example: Tensor
    labels: int
    shape: torch.Size = torch.Size()  # noqa: RUF009 (immutable)
    centre: Tensor | None = None
    flat: Tensor | None = None
    columns: range = range(0)

    @classmethod
    def of(cls, name: str, site: Site, example: Tensor) -> "Latent":
        law, support, labels = site.law, support_of(site.law), 0
        if support is None:
            raise ValueError(f"the law of the latent {name!r} states no support: give it one")
        if support is constraints.one_hot:
            kind, labels = "one-hot", example.shape[-1]
        elif isinstance(law, base.Multinomial | dist.DirichletMultinomial):
            kind = "counts"
        elif support.is_discrete or (_has_discrete_source(law) and not example.frac().any()):
            kind, labels = "integer", 2 * (support is constraints.boolean)
            if isinstance(law, base.Categorical):
                labels = law.param_shape[-1]
        else:
            kind = "real"
        latent = cls(kind, example, labels)
        latent.shape = latent.encode(site, example).shape
        return latent

    def encode(self, site: Site, value: Tensor) -> Tensor:
        """The coordinates of a value."""
        if self.kind == "real":
            return biject_to(site.law.support).inv(value).double()
        if self.kind == "one-hot":
            return value.argmax(-1).double()
        return (value[..., :-1] if self.kind == "counts" else value).double()

    def decode(self, site: Site, free: Tensor) -> tuple[Tensor, Tensor | None, Tensor | None]:
        """The value that the model may see, each element's log Jacobian, and its distance from
        the support. The model is never shown a value off the support: it may be an index."""
        if self.kind == "real":
            if support_of(site.law) is constraints.real:
                return free, None, None
            transform = biject_to(site.law.support)
            value = transform(free)
            jacobian = transform.log_abs_det_jacobian(free, value)
            return value, jacobian.reshape(*site.shape, -1).sum(-1), None
        if self.kind == "one-hot":
            index = free.clamp(0, self.labels - 1)
            value = index[..., None] == torch.arange(self.labels, device=free.device)
            return value, None, (free - index).abs()
        if self.kind == "counts":
            last = site.law.total_count - free.sum(-1)
            counts = torch.cat([free, last[..., None]], -1)
            value = counts.clamp(min=0)
            return value, None, (value - counts).sum(-1)
        outside, value = nearest(site.law, free, whole=True)
        if outside is None:
            return value, None, None
        if value is free:  # a support that is no interval
            value = torch.where(outside, self.example, free)
            return value, None, site.fold(outside.double(), torch.sum)
        return value, None, site.fold((free - value).abs(), torch.sum)

    def stray(self, free: Tensor) -> Tensor:
        """The coordinates, with about one integer in every other draw moved, whatever its prior."""
        if self.kind == "real":
            return free
        noise = torch.rand_like(free)
        other = (noise * self.labels).floor() if self.labels else free + (5 * noise).floor() - 2
        return torch.where(torch.rand_like(free) * free.numel() < 0.5, other, free)

    def draw_near_centre(self) -> Tensor:
        """Coordinates from a Cauchy law about the centre, which stands in for the prior."""
        centre, spread = self._stand_in()
        free = centre + spread * (math.pi * (torch.rand_like(centre) - 0.5)).tan()
        return free if self.kind == "real" else free.round()

    def log_prob_near_centre(self, free: Tensor) -> Tensor:
        centre, spread = self._stand_in()
        gap = (free - centre) / spread
        if self.kind == "real":
            return -(math.pi * spread * (1 + gap.square())).log()
        # The difference of two arctangents, in a form that does not cancel.
        return (torch.atan2(1 / spread, 1 + gap.square() - 0.25 / spread.square()) / math.pi).log()

    def _stand_in(self) -> tuple[Any, Tensor]:
        assert self.centre is not None
        return self.centre, 1 + self.centre.abs() / 4


def _has_discrete_source(law: Any) -> bool:
    """Whether it is an integer law that was shifted or mirrored, which torch calls real."""
    if not isinstance(law, base.TransformedDistribution):
        return False
    return getattr(support_of(law.base_dist), "is_discrete", False)
