"""Tensor plumbing: dtypes that keep integers exact, argument checks, and branching."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

TensorLike = Tensor | np.ndarray | float | Sequence[Any]
Shape = Sequence[int]

SMALL = 1024  # elements, below which an operation costs what its call costs

# Draws reach some tens of scales from the centre, and a fraction needs a few bits of its own.
_HEADROOM = 64
_SPREADS = ("scale", "mean_l1", "scale_tril")


def concrete(tensor: Tensor) -> bool:
    """Whether Python may branch on the tensor's values: not when traced, vmapped or on meta."""
    return not (
        torch.compiler.is_compiling()
        or tensor.is_meta
        or torch._C._are_functorch_transforms_active()
        or torch._C._is_tracing()
    )


def cheapest(*tensors: Tensor, most: float = math.inf) -> tuple[Any, list[Any]]:
    """The array library in which small operations cost least, and the tensors as its arrays.

    That is NumPy, on the same memory, for plain float64 CPU tensors of at most ``most`` elements:
    it takes a quarter of torch's time per call.
    """
    if not concrete(tensors[0]) or torch.autograd.forward_ad._current_level >= 0:
        return torch, list(tensors)
    arrays: list[Any] = []
    for tensor in tensors:
        tracked = type(tensor) is not Tensor or (tensor.requires_grad and torch.is_grad_enabled())
        if tracked or not tensor.is_cpu or tensor.numel() > most:
            return torch, list(tensors)
        arrays.append(tensor.numpy() if tensor.dim() else np.float64(tensor.item()))
    return np, arrays


def as_tensor(array: Any) -> Tensor:
    """The way back from `cheapest`."""
    return array if isinstance(array, Tensor) else torch.from_numpy(np.asarray(array))


def exact_limit(dtype: torch.dtype) -> float:
    """The size up to which a floating dtype holds every integer."""
    return 2 / torch.finfo(dtype).eps


def promote(**params: TensorLike) -> list[Tensor]:
    """Convert parameters to one floating dtype and device, without broadcasting them.

    Floating tensors set the dtype. Python numbers and integer tensors follow it, unless it would
    not hold them, or the draws that they imply, exactly: then everything becomes float64.
    """
    dtype, device, centre, spread = None, None, 0.0, 0.0
    values: list[Any] = []
    for name, param in params.items():
        value: Any = param if isinstance(param, (Tensor, int, float)) else _convert(name, param)
        values.append(value)
        if isinstance(value, Tensor):
            if device is None or device.type == "cpu":
                device = value.device
            if value.is_floating_point() and isinstance(param, (Tensor, np.ndarray)):
                dtype = value.dtype if dtype is None else torch.promote_types(dtype, value.dtype)
                continue
        size = _size(name, value)
        if name in _SPREADS:
            spread = _HEADROOM * size
        else:
            centre = max(centre, size)
    dtype = dtype or torch.get_default_dtype()
    if dtype != torch.float64 and centre + spread > exact_limit(dtype):
        dtype = torch.float64
    return [
        value.to(device, dtype)
        if isinstance(value, Tensor)
        else torch.scalar_tensor(value, dtype=dtype, device=device)
        for value in values
    ]


def _convert(name: str, value: Any) -> Tensor:
    try:
        return torch.from_numpy(np.array(value))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number, an array or a tensor, not {value!r}") from error


def _size(name: str, value: Tensor | float) -> float:
    if isinstance(value, Tensor):
        if not concrete(value) or not value.numel():
            return 0.0
        if value.is_floating_point():
            return max(_size(name, v) for v in value.unique().tolist())
        return max(_size(name, value.min().item()), _size(name, value.max().item()))
    if isinstance(value, int) and abs(value) > 2**53:
        raise ValueError(f"{name} must be at most 2**53 in size, which float64 holds exactly")
    if not abs(value) < float("inf"):
        return 0.0
    return abs(value) * (_HEADROOM if value % 1 and name not in _SPREADS else 1)


def require(ok: Tensor, name: str, rule: str, value: Tensor) -> None:
    """Raise a ValueError that names the argument and shows a value that breaks the rule."""
    if concrete(ok) and not ok.all():
        value, ok = torch.broadcast_tensors(value, ok)
        raise ValueError(f"{name} must be {rule}, but got {value[~ok][0].item()}")


def require_finite(name: str, value: Tensor) -> None:
    require(value.isfinite(), name, "finite", value)


def require_positive(name: str, value: Tensor) -> None:
    require(value.isfinite() & (value > 0), name, "positive and finite", value)


def require_integer(name: str, value: Tensor) -> None:
    ok = (value.frac() == 0) & (value.abs() <= 2**53)
    require(ok, name, "an integer, at most 2**53 in size", value)


def broadcast(**shapes: Shape) -> torch.Size:
    """The shapes' broadcast, or an error that names them."""
    first, *others = shapes.values()
    if all(shape == first for shape in others):
        return torch.Size(first)
    try:
        return torch.broadcast_shapes(*shapes.values())
    except RuntimeError:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items())
        raise ValueError(f"these batch shapes must broadcast: {listed}") from None


def cast(tensor: Tensor, dtype: torch.dtype) -> Tensor:
    return tensor if tensor.dtype == dtype else tensor.to(dtype)  # even an idle to() is slow


def cast_exactly(integers: Tensor, dtype: torch.dtype) -> Tensor:
    """Cast float64 integers to ``dtype``, refusing if that could change one."""
    if concrete(integers) and integers.numel():
        few = integers.dim() == 1 and integers.numel() <= 32
        extremes = integers.tolist() if few else [end.item() for end in integers.aminmax()]
        low, high = min(extremes), max(extremes)
        if dtype.is_floating_point:
            # 2**53 itself may be 2**53 + 1, rounded.
            top = min(exact_limit(dtype), 2**53 - 1)
            fits, cure = -top <= low and high <= top, "use float64 parameters"
        else:
            fits, cure = (
                torch.iinfo(dtype).min <= low and high <= torch.iinfo(dtype).max,
                "use int64",
            )
        if not fits:
            worst = max(low, high, key=abs)
            if not abs(worst) < 2**53:
                cure = "even float64 holds integers only below 2**53"
            raise ValueError(f"{dtype} cannot hold the integer {worst:.0f} exactly: {cure}")
    return cast(integers, dtype)


def piecewise(
    mask: Tensor,
    args: Sequence[Tensor],
    if_true: tuple[Callable[..., Tensor], Sequence[float]],
    if_false: tuple[Callable[..., Tensor], Sequence[float]],
) -> Tensor:
    """``where(mask, f(*args), g(*args))`` for two pairs (function, harmless arguments).

    Where a function is not wanted it gets its harmless arguments, so that it cannot put NaN into
    the gradient. A function that is wanted nowhere is skipped when that can be known.
    """
    if concrete(mask):
        count = int(mask.count_nonzero())
        if count in (0, mask.numel()):
            return (if_true if count else if_false)[0](*args)

    def masked(keep: Tensor, function: Callable[..., Tensor], harmless: Sequence[float]) -> Tensor:
        return function(*[torch.where(keep, arg, safe) for arg, safe in zip(args, harmless)])

    return torch.where(mask, masked(mask, *if_true), masked(~mask, *if_false))


def bisect(test: Callable[[Tensor], Tensor], low: Tensor, high: Tensor) -> Tensor:
    """The least integer in low..high that passes a monotone test, or else ``high``."""
    steps = 54
    if concrete(low) and low.numel():
        steps = int((high - low).nan_to_num(0, 0, 0).max()).bit_length()
    for _ in range(steps):
        middle = low + ((high - low) / 2).floor()
        passed = test(middle)
        low, high = (
            torch.where(passed, low, middle + 1).minimum(high),
            torch.where(passed, middle, high),
        )
    return high


def integer_range(
    low: Tensor, high: Tensor, dims: int, limit: int, what: str
) -> tuple[Tensor, Tensor]:
    """low..high along a new dimension left of ``dims`` others, padded with ``high``, and a mask
    that is false on the padding."""
    width = (high - low).max().item() + 1
    terms = width * (high - low).numel()
    if not terms <= limit:
        raise ValueError(
            f"{what} needs a sum of {terms:.3g} terms, over the limit of {limit:,}: "
            "use a narrower distribution or a smaller batch, or estimate it from samples"
        )
    k = low + torch.arange(int(width), device=low.device).view((-1,) + (1,) * dims)
    return k.minimum(high), k <= high
