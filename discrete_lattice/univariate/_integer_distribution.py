from typing import Any, TypeVar

import torch
from pyro.distributions import constraints
from torch import Tensor

from ..numerics._arguments import TensorLike, promote, require, require_finite, require_positive
from ..numerics._tensors import holds
from ._calibration import solve_mean_l1
from ._law import Parameter
from ._summed import Summed
from ._support import ends_of

F = TypeVar("F", bound="IntegerDistribution")


class IntegerDistribution(Summed):
    """The base of a family of your own: name its parameters, and write its log pmf.

    The constructor takes the parameters in the order of ``arg_constraints``, and each becomes an
    attribute. ``support`` is all integers unless you set it. Draws, tails, quantiles, moments and
    entropy are sums outward from ``loc``, or from zero if there is no such parameter.

    >>> class Run(IntegerDistribution):
    ...     arg_constraints = {"ratio": constraints.interval(0, 1)}
    ...     support = constraints.nonnegative_integer
    ...
    ...     def log_pmf(self, k, ratio):
    ...         return k * ratio.log() + (-ratio).log1p()
    >>> Run(0.75).mean
    tensor(3.)
    """

    arg_constraints: dict[str, constraints.Constraint] = {}
    support = constraints.integer

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name, constraint in cls.arg_constraints.items():
            if constraint.event_dim:
                raise TypeError(f"{name} of {cls.__name__} must be a scalar for each batch member")
            parameter = Parameter(f"The parameter {name}.")
            parameter.__set_name__(cls, name)
            setattr(cls, name, parameter)

    def __init__(
        self, *args: TensorLike, validate_args: bool | None = None, **kwargs: TensorLike
    ) -> None:
        names = list(self.arg_constraints)
        given = dict(zip(names, args))
        if len(args) + len(kwargs) != len(names) or {*given, *kwargs} != set(names):
            raise TypeError(f"{type(self).__name__} takes the parameters ({', '.join(names)})")
        given |= kwargs
        values = promote(**{name: given[name] for name in names})
        super().__init__(dict(zip(names, values)), validate_args)
        self._follow(**{name: given[name] for name in names})

    def log_pmf(self, k: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        """Override this with the normalised log pmf, taking each parameter by its name.

        All arguments are float64 and broadcast together, and ``k`` holds integers of the support.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_pmf")

    @classmethod
    def from_mean_l1(
        cls: type[F],
        mean_l1: TensorLike,
        loc: TensorLike = 0,
        validate_args: bool | None = None,
        **others: TensorLike,
    ) -> F:
        """The law whose mean step is ``mean_l1`` when ``loc`` is an integer.

        The family needs a ``loc``, and a ``scale`` with which its mean step grows. Any other
        parameter is passed on.
        """
        if not {"loc", "scale"} <= set(cls.arg_constraints):
            raise TypeError(f"{cls.__name__} needs a loc and a scale, or a from_mean_l1 of its own")
        mean_l1, loc, *values = promote(mean_l1=mean_l1, loc=loc, **others)
        if cls._validating(validate_args):
            require_positive("mean_l1", mean_l1)
        step, *_ = torch.broadcast_tensors(mean_l1.double(), *values)

        def mean_step(scale: Tensor) -> Tensor:
            return cls(loc=0, scale=scale, validate_args=False, **others).mean_l1

        scale = solve_mean_l1(mean_step, step, step.clamp(min=0.5))
        return cls(loc=loc, scale=scale.to(loc.dtype), validate_args=validate_args, **others)

    @property
    def has_enumerate_support(self) -> bool:  # type: ignore[override]
        low, high = self._ends()
        return not low.is_meta and holds((high - low).isfinite())

    @property
    def _dtype(self) -> torch.dtype:
        return super()._dtype if self._params else torch.get_default_dtype()

    @property
    def _device(self) -> torch.device:
        return super()._device if self._params else torch.get_default_device()

    def _check(self) -> None:
        for name, value in self._params.items():
            constraint = self.arg_constraints[name]
            require_finite(name, value)
            if not constraints.is_dependent(constraint):
                require(constraint.check(value), name, f"in {constraint}", value)

    def _bounds(self) -> tuple[Tensor, Tensor] | None:
        support = self.support
        return None if support is constraints.integer else ends_of(support, self._device)

    def _shape(self) -> torch.Size:
        return torch.broadcast_shapes(super()._shape(), *(end.shape for end in self._ends()))

    def _is_single(self) -> bool:
        return self._shape().numel() == 1

    def _mode(self) -> Tensor:
        return self._centre().detach().round().clamp(*self._ends())

    def _log_prob(self, k: Tensor) -> Tensor:
        return self.log_pmf(k, **dict(zip(self._params, self._float64())))
