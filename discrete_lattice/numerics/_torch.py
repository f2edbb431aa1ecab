"""Every use of a private name of torch, each with a fallback for a torch that lacks it."""

import torch
from torch import Tensor
from torch.autograd import forward_ad

# The public function does the same after a check of its own, at three times the cost.
is_tracing = getattr(torch._C, "_is_tracing", torch.jit.is_tracing)

_transforms_active = getattr(torch._C, "_are_functorch_transforms_active", None)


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
