"""Int64 draws that Pyro's ``summary`` and ``diagnostics`` can average.

``MCMC`` joins all sites into one tensor, which is int64 if every latent is Categorical. Users index
with such draws, and torch refuses to take their mean.
"""

from typing import Any

import torch
from torch import Tensor

_AVERAGES = (Tensor.mean, Tensor.std, Tensor.var, torch.mean, torch.std, torch.var)


class Labels(Tensor):
    """An int64 tensor in every way, but that it has a mean and a variance."""

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in _AVERAGES and args:
            floats = args[0].as_subclass(Tensor).to(torch.get_default_dtype())
            return func(floats, *args[1:], **(kwargs or {}))
        result = super().__torch_function__(func, types, args, kwargs)
        if isinstance(result, Labels) and result.dtype != torch.int64:
            return result.as_subclass(Tensor)
        return result

    def __format__(self, spec: str) -> str:
        return format(self.as_subclass(Tensor), spec)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.as_subclass(Tensor).__reduce_ex__(protocol)

    def __deepcopy__(self, memo: Any) -> Tensor:
        return self.clone()


class Labelling(dict):
    """A kernel's ``transforms``, through whose ``inv`` ``MCMC`` passes each site's draws.

    It claims every name, since the sites of parallel chains are known only in their processes.
    """

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> "Labelling":
        return self

    @staticmethod
    def inv(draws: Tensor) -> Tensor:
        return draws.as_subclass(Labels) if draws.dtype == torch.int64 else draws
