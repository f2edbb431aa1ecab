"""Users' arguments: dtypes that keep integers exact, and errors that name what is wrong."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import has_torch_function

from ._tensors import Shape, concrete, greatest

TensorLike = Tensor | np.ndarray | float | Sequence[Any]

# Draws reach some tens of scales from the centre, and a fraction needs a few bits of its own.
_HEADROOM = 64
_SPREADS = ("scale", "mean_l1", "scale_tril")
_FEW = 32  # numbers, which Python checks in less time than torch takes to start


def exact_limit(dtype: torch.dtype) -> float:
    """The size up to which a floating dtype holds every integer."""
    return 2 / torch.finfo(dtype).eps


def promote(**params: TensorLike) -> list[Tensor]:
    """Convert parameters to one floating dtype and device, without broadcasting them.

    Floating tensors set the dtype. Python numbers and integer tensors follow it, unless it would
    not hold them, or the draws that they imply, exactly: then everything becomes float64.
    """
    values: list[Any] = list(params.values())
    if _are_alike(values):
        return values
    dtype, device, centre, spread = None, None, 0.0, 0.0
    values = []
    for name, param in params.items():
        value: Any = param if isinstance(param, (Tensor, int, float)) else _convert(name, param)
        values.append(value)
        if isinstance(value, Tensor):
            if device is None or device.type == "cpu":
                device = value.device
            if value.is_floating_point() and isinstance(param, (Tensor, np.ndarray)):
                dtype = value.dtype if dtype is None else torch.promote_types(dtype, value.dtype)
                continue
        size = _size(name, value if not isinstance(value, Tensor) or concrete(value) else param)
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


def _are_alike(values: list[Any]) -> bool:
    """Whether all are tensors of one floating dtype on the CPU, which no mode would convert."""
    for value in values:
        if not (isinstance(value, Tensor) and value.dtype == values[0].dtype and value.is_cpu):
            return False
    return values[0].is_floating_point() and not has_torch_function(values)


def readable(value: Any) -> Any:
    """A NumPy array as a copy, since torch refuses a reversed view and warns of a read-only one."""
    return value.copy() if isinstance(value, np.ndarray) else value


def _convert(name: str, value: Any) -> Tensor:
    try:
        return torch.from_numpy(np.array(value))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number, an array or a tensor, not {value!r}") from error


def _traced_size(integers: Tensor) -> float:
    """Where the values cannot be read, only float64 is sure to hold them."""
    if torch.compiler.is_compiling():
        return math.inf
    try:
        return greatest(integers.double().abs())
    except RuntimeError:
        return math.inf


def _size(name: str, value: Any) -> float:
    if isinstance(value, (int, float)):
        if isinstance(value, int) and abs(value) > 2**53:
            raise ValueError(f"{name} must be at most 2**53 in size, which float64 holds exactly")
        if not abs(value) < math.inf:
            return 0.0
        return abs(value) * (_HEADROOM if value % 1 and name not in _SPREADS else 1)
    if not isinstance(value, Tensor):
        items = np.ravel(value).tolist() if isinstance(value, (np.ndarray, np.generic)) else value
        return max([0.0, *(_size(name, item) for item in items)])
    if value.is_meta or not value.numel():
        return 0.0
    if not concrete(value):
        return _traced_size(value)
    if value.is_floating_point():
        return max(_size(name, v) for v in value.unique().tolist())
    return max(_size(name, value.min().item()), _size(name, value.max().item()))


def require(ok: Tensor, name: str, rule: str, value: Tensor) -> None:
    """Raise a ValueError that names the argument and shows a value that breaks the rule."""
    if concrete(ok) and not ok.all():
        value, ok = torch.broadcast_tensors(value, ok)
        raise ValueError(f"{name} must be {rule}, but got {value[~ok][0].item()}")


def surely_each(value: Tensor, test: Callable[[float], bool]) -> bool:
    """Whether the tensor is a few numbers that all pass the test: a shortcut past `require`."""
    if not concrete(value) or value.numel() > _FEW:
        return False
    if not value.dim():
        return test(value.item())
    return all(map(test, (value.flatten() if value.dim() > 1 else value).tolist()))


def require_finite(name: str, value: Tensor) -> None:
    if surely_each(value, math.isfinite):
        return
    if concrete(value) and not value.detach().sum().isfinite():  # one pass, where this takes five
        require(value.isfinite(), name, "finite", value)


def require_positive(name: str, value: Tensor) -> None:
    if not surely_each(value, lambda x: 0 < x < math.inf):
        require(value.isfinite() & (value > 0), name, "positive and finite", value)


def require_integer(name: str, value: Tensor) -> None:
    if not surely_each(value, lambda x: x % 1 == 0 and abs(x) <= 2**53):
        ok = (value.frac() == 0) & (value.abs() <= 2**53)
        require(ok, name, "an integer, at most 2**53 in size", value)


def broadcast(**shapes: Shape) -> torch.Size:
    """The shapes' broadcast, or an error that names them."""
    common: Shape = ()
    for shape in shapes.values():
        if not common:
            common = shape
        elif shape and shape != common:
            break
    else:
        return torch.Size(common)
    try:
        return torch.broadcast_shapes(*shapes.values())
    except RuntimeError:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items())
        raise ValueError(f"these batch shapes must broadcast: {listed}") from None


def as_vector(name: str, value: Tensor, n: int) -> Tensor:
    """The argument with n in its last dimension; a single number is repeated."""
    if value.shape[-1:] not in ((), (1,), (n,)):
        raise ValueError(f"{name} must have shape (..., {n}), but has {tuple(value.shape)}")
    return value if value.shape[-1:] == (n,) else value.expand(*value.shape[:-1], n)


def square_size(name: str, matrix: Tensor) -> int:
    if matrix.dim() < 2 or matrix.shape[-1] != matrix.shape[-2] or not matrix.shape[-1]:
        raise ValueError(f"{name} must have shape (..., n, n), but has {tuple(matrix.shape)}")
    return matrix.shape[-1]


def cast(tensor: Tensor, dtype: torch.dtype) -> Tensor:
    return tensor if tensor.dtype == dtype else tensor.to(dtype)  # even an idle to() is slow


def cast_exactly(integers: Tensor, dtype: torch.dtype) -> Tensor:
    """Cast float64 integers to ``dtype``, refusing if that could change one."""
    if concrete(integers) and integers.numel():
        few = integers.dim() == 1 and integers.numel() <= _FEW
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
