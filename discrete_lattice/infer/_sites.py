"""One site of a model: its elements, their support, and their log density.

Without validation most of torch's laws give a finite ``log_prob`` to impossible values and
parameters, so both are checked here.
"""

import contextlib
import copy
import math
from typing import Any

import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from pyro.distributions.torch_distribution import ExpandedDistribution
from torch import Tensor
from torch import distributions as base
from torch.distributions.utils import lazy_property

from ._shortcuts import compact

_MIXTURES = (base.MixtureSameFamily, dist.DiscreteHMM)
_KNOWN_PACKAGES = ("torch", "pyro", "discrete_lattice")  # whose supports have no holes
_CLAMPED = (base.Bernoulli, base.Binomial, base.Categorical, base.NegativeBinomial)
_MULTINOMIALS = (base.Multinomial, dist.Multinomial)
_ROUNDING = 1e-6  # a Delta's relative slack, for float32 weights and observations
_MOST_SLACK = 0.01  # so that large totals stay exact


class Site:
    """A sample site, with the wrappers taken off its law so that each element has its own term."""

    def __init__(self, msg: Any) -> None:
        law, self.scale = msg["fn"], msg["scale"]
        self.value_shape = law.batch_shape + law.event_shape
        self.mask = None if msg["mask"] is True else msg["mask"]
        while isinstance(law, base.Independent | dist.MaskedDistribution | ExpandedDistribution):
            if isinstance(law, base.Independent):
                wider = (..., *[None] * law.reinterpreted_batch_ndims)
                self.mask, self.scale = (
                    x[wider] if isinstance(x, Tensor) else x for x in (self.mask, self.scale)
                )
            elif isinstance(law, dist.MaskedDistribution) and law._mask is not True:
                self.mask = law._mask if self.mask is None else self.mask & law._mask
            law = law.base_dist
        self.law = law
        self.shape = self.value_shape[: len(self.value_shape) - len(law.event_shape)]
        self.is_scaled = isinstance(self.scale, Tensor) or self.scale != 1

    def score(self, value: Tensor, decoded: bool) -> tuple[Tensor, Tensor | None, Tensor]:
        """Each element's log density, where it is impossible, and the nearest possible value.

        :param decoded: The value is a latent's, which was put on its stated support.
        """
        law = self.law
        if isinstance(law, dist.Unit):
            return law.log_factor, None, value
        if isinstance(law, dist.Delta):
            impossible = self.fold(residual(law, value) != 0, torch.any)
            return law.log_density.expand(impossible.shape), impossible, law.v
        is_safe = decoded and not _hides_its_support(law)
        outside, inside = (None, value) if is_safe else nearest(law, value)
        impossible = either(self.fold(outside, torch.any), _bad_parameters(law))
        impossible = either(impossible, _has_no_chance(law, inside))
        if type(law) in _MULTINOMIALS:
            return _multinomial(law, inside), impossible, inside
        return _unclamped(law).log_prob(inside), impossible, inside

    def fold(self, flags: Tensor | None, reduce: Any) -> Any:
        """From one entry for each number of a value, to one for each element."""
        dims = len(self.law.event_shape)
        return flags if flags is None or not dims else reduce(flags.flatten(-dims), -1)


def residual(law: Any, value: Tensor) -> Tensor:
    """By how much a ``Delta`` misses its observation."""
    target = value.double()
    gap = law.v.double() - target
    slack = (_ROUNDING * (1 + target.abs())).clamp(max=_MOST_SLACK)
    return gap.masked_fill(gap.abs() <= slack, 0)


def support_of(law: Any) -> Any:
    """The constraint on the least part of a value that has one, or None if it is not known."""
    try:
        support = law.support
    except NotImplementedError:
        return None
    return None if support is None or constraints.is_dependent(support) else _innermost(support)


def nearest(law: Any, value: Tensor, whole: bool = False) -> tuple[Tensor | None, Tensor]:
    """Which numbers of a value are off the support, and the value with those moved onto it."""
    support, outside, inside = support_of(law), None, value
    if support is not None and (ends := _ends(support)) is not None:
        if isinstance(law, _MIXTURES):  # the bounds are those of each component
            low, high = (None if end is None else torch.as_tensor(end) for end in ends)
            ends = None if low is None else low.min(), None if high is None else high.max()
        if value.dtype == torch.bool:
            value = inside = value.double()
        if not whole and not surely(value == value):
            inside = inside.nan_to_num(0.5)
        if support.is_discrete and not whole and value.is_floating_point():
            inside = inside.round()
        inside = inside if ends[0] is None else inside.clamp_min(ends[0])
        inside = inside if ends[1] is None else inside.clamp_max(ends[1])
        outside = None if inside is value else _unless_none(inside != value)
        inside = value if outside is None else inside
    elif support is not None:
        with contextlib.suppress(RuntimeError):  # the checks of matrices cannot be batched
            outside = _unless_none(~support.check(value)[(..., *[None] * support.event_dim)])
    if _hides_its_support(law):
        source = inside
        for transform in reversed(law.transforms):
            source = transform.inv(source)
        if source.shape == inside.shape:
            outside = either(outside, nearest(law.base_dist, source)[0])
    return outside, inside


def either(first: Tensor | None, second: Tensor | None) -> Tensor | None:
    return second if first is None else first if second is None else first | second


def surely(flags: Tensor) -> bool:
    """Whether all are true, in every row of a batch that ``vmap`` may be running."""
    try:
        return bool(flags.all())
    except RuntimeError:
        return False


def _unless_none(flags: Tensor) -> Tensor | None:
    return None if surely(~flags) else flags


def _innermost(support: Any) -> Any:
    return _innermost(support.base_constraint) if hasattr(support, "base_constraint") else support


def _ends(support: Any) -> tuple[Any, ...] | None:
    """The ends of a constraint that is just an interval of the reals or of the integers."""
    if support is constraints.boolean:
        return 0, 1
    if support.event_dim or type(support).__module__.split(".")[0] not in _KNOWN_PACKAGES:
        return None
    low, high = (getattr(support, end, None) for end in ("lower_bound", "upper_bound"))
    return tuple(None if isinstance(x, float) and math.isinf(x) else x for x in (low, high))


def _hides_its_support(law: Any) -> bool:
    """Whether it is a transformed law, whose stated support is the range of its last transform."""
    if getattr(type(law), "support", None) is not base.TransformedDistribution.support:
        return False
    return support_of(law.base_dist) is not constraints.real or _hides_its_support(law.base_dist)


def _bad_parameters(law: Any) -> Tensor | None:
    """Which members of a batch have a parameter out of its range."""
    bad, dims = None, len(law.batch_shape)
    try:
        ranges = law.arg_constraints
    except NotImplementedError:
        ranges = {}
    for name, constraint in ranges.items():
        is_derived = name not in vars(law) and isinstance(
            getattr(type(law), name, 0), lazy_property
        )
        if is_derived or constraints.is_dependent(constraint):
            continue
        ends = (0, None) if constraint is constraints.simplex else _ends(_innermost(constraint))
        value = getattr(law, name, None)
        if ends is None or not isinstance(value, Tensor):
            continue
        for end, beyond in zip(ends, (torch.lt, torch.gt)):
            if end is not None and (flags := _unless_none(beyond(compact(value), end))) is not None:
                extra = max(constraint.event_dim, flags.dim() - dims)
                bad = either(bad, flags.flatten(-extra).any(-1) if extra else flags)
    inner = getattr(law, "base_dist", None)
    if isinstance(inner, base.Distribution) and (flags := _bad_parameters(inner)) is not None:
        extra = min(len(inner.batch_shape) - dims, flags.dim())
        bad = either(bad, flags.flatten(-extra).any(-1) if extra > 0 else flags)
    return bad


def _multinomial(law: Any, counts: Tensor) -> Tensor:
    """As torch has it, but with no write in place, and with -inf for a count that has no chance."""
    powers = torch.xlogy(counts, law.probs) - (counts + 1).lgamma()
    return (counts.sum(-1) + 1).lgamma() + powers.sum(-1)


def _unclamped(law: Any) -> Any:
    """The law with logits that are right for tiny ``probs``, which torch takes for 2e-16."""
    if not isinstance(law, _CLAMPED) or "probs" not in vars(law) or "logits" in vars(law):
        return law
    law = copy.copy(law)
    law.logits = law.probs.clamp(min=torch.finfo(torch.float64).tiny).log()
    if not isinstance(law, base.Categorical):
        law.logits = law.logits - (-law.probs.clamp(max=1 - 2.0**-53)).log1p()
    return law


def _has_no_chance(law: Any, value: Tensor) -> Tensor | None:
    """Where a probability of exactly 0 or 1 rules a value out. torch would score it about -36."""
    if "probs" not in vars(law) or "logits" in vars(law):
        return None
    if isinstance(law, base.Bernoulli | base.Binomial):
        probs, trials = compact(law.probs), getattr(law, "total_count", 1)
        return _unless_none(((probs == 0) & (value > 0)) | ((probs == 1) & (value < trials)))
    if isinstance(law, base.Categorical) and not surely(law.probs > 0):
        index, probs = torch.broadcast_tensors(value.long()[..., None], law.probs)
        return probs.gather(-1, index[..., :1])[..., 0] == 0
    return None
