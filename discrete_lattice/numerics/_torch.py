"""Every use of a private name of torch, each with a fallback for a torch that lacks it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.distributions import Distribution

try:
    from torch.utils._python_dispatch import TorchDispatchMode
except ImportError:  # nothing is observed then
    TorchDispatchMode = contextlib.nullcontext  # type: ignore[assignment, misc]

# The public function does the same after a check of its own, at three times the cost.
is_tracing = getattr(torch._C, "_is_tracing", torch.jit.is_tracing)

# How many modes see each operator, as those of `make_fx` do. Without the name, perhaps one.
is_observed = getattr(torch._C, "_len_torch_dispatch_stack", lambda: 1)

_transforms_active = getattr(torch._C, "_are_functorch_transforms_active", None)

# What a distribution calls on the outcome of a check, or None.
is_all_true = getattr(torch, "_is_all_true", None)


def is_transformed(tensor: Tensor) -> bool:
    """Whether ``vmap`` or another transform of ``torch.func`` may be at work on the tensor."""
    if _transforms_active is not None:
        return _transforms_active()
    try:
        tensor.untyped_storage()  # a transform's wrapper has none
    except RuntimeError:
        return True
    return False


def has_tangent(*tensors: Tensor) -> bool:
    """Whether forward-mode differentiation may be following one of the tensors."""
    level = getattr(forward_ad, "_current_level", None)
    if level is not None:
        return level >= 0
    return any(forward_ad.unpack_dual(tensor).tangent is not None for tensor in tensors)


class OperatorObserver(TorchDispatchMode):
    """A context that hands each operator to ``observe``, beneath ``vmap`` and autograd."""

    def __init__(self, observe: Callable[[Any, tuple[Any, ...], dict[str, Any]], Any]) -> None:
        super().__init__()
        self.observe = observe

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch would spend a second on importing its compiler

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return self.observe(func, args, kwargs or {})


def writes_in_place(operator: Any) -> bool:
    """Whether an operator of ``torch.ops`` changes one of its arguments."""
    if hasattr(operator, "_schema"):
        return operator._schema.is_mutable
    return str(operator).split(".")[1].endswith("_")


@contextlib.contextmanager
def validation_off() -> Iterator[None]:
    """Have new distributions skip their checks. Pyro's own switch would not restore torch's."""
    before = getattr(Distribution, "_validate_args", __debug__)
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(before)
