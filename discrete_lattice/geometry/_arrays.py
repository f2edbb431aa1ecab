"""The lattice tools' arguments as checked NumPy arrays, and exact products of integer matrices."""

import numpy as np
import torch
from torch import Tensor

from ..numerics._arguments import TensorLike

# Of a correlation. Inverting a matrix of condition 1e10 leaves an asymmetry of about 1e-6.
_ASYMMETRY = 1e-5


def device_of(*arguments: TensorLike) -> torch.device:
    """The device of the first tensor that is not on the CPU, if there is one."""
    devices = [argument.device for argument in arguments if isinstance(argument, Tensor)]
    return next((device for device in devices if device.type != "cpu"), torch.device("cpu"))


def as_array(name: str, value: TensorLike) -> np.ndarray:
    """Finite numbers, as float64 or in the integer dtype that they came in."""
    if isinstance(value, Tensor):
        value = value.detach().cpu()
        value = (value.double() if value.is_floating_point() else value).numpy()
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array, with rows of one length") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers of at most 64 bits, not {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array.astype(np.float64) if array.dtype.kind == "f" else array


def as_matrices(name: str, value: TensorLike) -> np.ndarray:
    """Square float64 matrices."""
    array = as_array(name, value).astype(np.float64)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.shape[-1]:
        raise ValueError(f"{name} must have shape (..., n, n), but has {array.shape}")
    return array


def as_covariances(value: TensorLike) -> np.ndarray:
    """Symmetric float64 matrices with a positive diagonal. `cholesky` checks the rest."""
    matrix = as_matrices("covariance_matrix", value)
    variances = matrix.diagonal(0, -2, -1)
    if (variances <= 0).any():
        raise ValueError(
            f"covariance_matrix must be positive definite, but has the variance {variances.min()}"
        )
    deviations, mirrored = np.sqrt(variances), matrix.swapaxes(-1, -2)
    uneven = abs(matrix - mirrored) / deviations[..., None] > _ASYMMETRY * deviations[..., None, :]
    if uneven.any():
        raise ValueError(
            f"covariance_matrix must be symmetric, but {matrix[uneven][0]} faces "
            f"{mirrored[uneven][0]}: pass the whole matrix, not a factor or one triangle"
        )
    return matrix / 2 + mirrored / 2


def cholesky(covariance: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise ValueError(
            "covariance_matrix must be positive definite, but has an eigenvalue that is not above "
            "zero. If it is singular by design, add a small multiple of the identity"
        ) from None


def integer_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """``a @ b`` without rounding or overflow: in int64 where that is safe, else in Python ints."""
    largest = int(abs(a).max(initial=1)) * int(abs(b).max(initial=1))
    if largest * a.shape[-1] < 2**53:
        return (a.astype(np.float64) @ b.astype(np.float64)).astype(np.int64)
    return a.astype(object) @ b.astype(object)


def as_int64(what: str, integers: np.ndarray, device: torch.device) -> Tensor:
    try:
        return torch.from_numpy(integers.astype(np.int64, order="C")).to(device)
    except OverflowError:
        raise ValueError(f"{what} does not fit in int64: rescale or shift the variables") from None
