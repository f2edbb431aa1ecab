"""What every distribution here shares: parameters, ``expand``, validation and dtypes."""

from typing import Any, TypeVar

import torch
from pyro.distributions import TorchDistribution
from torch import Generator, Tensor

from ..numerics._arguments import TensorLike, broadcast, cast, cast_exactly, readable
from ..numerics._tensors import Shape

L = TypeVar("L", bound="Law")

# Of a pickled law. Those of release 0.1.0 carry no number, and count as 0.
FORMAT_VERSION = 1


class Parameter:
    """A parameter as users see it: broadcast to the batch shape.

    It is stored as it was given, so that a plate over 100,000 observations does not make 100,000
    normalisers out of one scale.
    """

    def __init__(self, doc: str, event_dim: int = 0) -> None:
        self.__doc__, self.event_dim = doc, event_dim

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, law: "Law", owner: type | None = None) -> Tensor:
        if law is None:
            return self
        value = law._params[self.name]
        value = cast(value, law._widest) if law._widest else value
        return value.expand(law.batch_shape + value.shape[value.dim() - self.event_dim :])

    def __set__(self, law: "Law", value: Tensor) -> None:
        raise AttributeError(f"{self.name} cannot be set: build a new {type(law).__name__}")


class Law(TorchDistribution):
    """A distribution on integers, which computes in float64 and answers in its own dtype."""

    has_rsample = False
    _widest: torch.dtype | None = None  # the law's dtype, if some parameters have a narrower one

    def __init__(
        self,
        params: dict[str, Tensor],
        batch_shape: torch.Size,
        event_shape: torch.Size,
        validate_args: bool | None,
    ) -> None:
        # torch's own checks are skipped: they let inf through, and `_check` does not.
        super().__init__(batch_shape, event_shape, validate_args=False)
        self._params = params
        if validate_args is None:
            del self._validate_args
        else:
            self._validate_args = validate_args
        if self._validate_args:
            self._check()

    def _follow(self, **given: Any) -> None:
        """Keep the caller's tensors and not widened copies, which an optimiser would not update."""
        for name, tensor in given.items():
            copy = self._params[name]
            if not isinstance(tensor, Tensor) or tensor.dtype == copy.dtype:
                continue
            if tensor.is_floating_point() and tensor.device == copy.device:
                self._params[name], self._widest = tensor, copy.dtype
                if tensor.shape != copy.shape:  # one number for a whole vector
                    self._params[name] = tensor.expand_as(copy)

    @property
    def _dtype(self) -> torch.dtype:
        return self._widest or next(iter(self._params.values())).dtype

    @property
    def _device(self) -> torch.device:
        return next(iter(self._params.values())).device

    @classmethod
    def _validating(cls, validate_args: bool | None) -> bool:
        return cls._validate_args if validate_args is None else validate_args

    def _check(self) -> None:
        """Raise a ValueError that names a bad parameter."""
        raise NotImplementedError

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        """Float64 draws; ``shape`` includes the batch and event shapes."""
        raise NotImplementedError

    def _score(self, value: Tensor) -> Tensor:
        """The log pmf at any float64 value, on the support or off it."""
        raise NotImplementedError

    def _float64(self) -> list[Tensor]:
        return [value.double() for value in self._params.values()]

    def _as_tensor(self, value: TensorLike) -> tuple[Tensor, torch.dtype]:
        """The argument as a tensor, and the dtype in which to answer."""
        if not isinstance(value, Tensor):
            exact = torch.as_tensor(readable(value), dtype=torch.float64, device=self._device)
            return exact, self._dtype
        if value.dtype != self._dtype and value.is_floating_point():
            return value, torch.promote_types(value.dtype, self._dtype)
        return value, self._dtype

    def _batched(self, result: Tensor, dtype: torch.dtype | None = None) -> Tensor:
        """The result in the distribution's dtype, broadcast against the batch shape."""
        result = cast(result, dtype or self._dtype)
        if not self._batch_shape or result.shape == self._batch_shape:
            return result
        return result.expand(broadcast(value=result.shape, batch=self._batch_shape)).contiguous()

    def expand(self: L, batch_shape: Shape, _instance: L | None = None) -> L:  # type: ignore[override]
        """The same distribution with a larger batch shape. Nothing is copied."""
        batch_shape = torch.Size(batch_shape)
        if broadcast(old=self.batch_shape, new=batch_shape) != batch_shape:
            raise ValueError(
                f"batch_shape {tuple(batch_shape)} must extend {tuple(self.batch_shape)}"
            )
        new = type(self).__new__(type(self)) if _instance is None else _instance
        new.__dict__.update(self.__dict__, _batch_shape=batch_shape)
        return new

    def sample(self, sample_shape: Shape = (), generator: Generator | None = None) -> Tensor:
        """Draw integers, in the parameters' floating dtype.

        Randomness comes from ``generator``, or else from torch's global one. A draw that the dtype
        cannot hold exactly (past 2**24 in float32) raises a ``ValueError``.
        """
        shape = torch.Size(sample_shape) + self._batch_shape + self._event_shape
        with torch.set_grad_enabled(False):
            return cast_exactly(self._sample(shape, generator), self._dtype)

    def log_prob(self, value: TensorLike) -> Tensor:
        """The log pmf at integers of any dtype.

        Off the support, fractions included, this raises under validation and is -inf without it.
        """
        value, dtype = self._as_tensor(value)
        exact = value.double()
        if self._validate_args and not value.is_meta:
            self._validate_sample(exact)
        return self._batched(self._score(exact), dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("format_version", 0)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"this {type(self).__name__} was stored in format {version}, and the newest known "
                f"here is {FORMAT_VERSION}: upgrade discrete-lattice"
            )
        self.__dict__.update(state)

    def __repr__(self) -> str:
        shown = [repr(self.base)] if hasattr(self, "base") else []
        for name, stored in self._params.items():
            value = getattr(self, name, stored)
            shown.append(f"{name}: {value if value.numel() == 1 else value.shape}")
        return f"{type(self).__name__}({', '.join(shown)})"
