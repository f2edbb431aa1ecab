"""A strategy's state as tensors and plain values, and back."""

import dataclasses
from typing import Any

import numpy as np
import torch

from .._arguments import to_numpy

# Of state dicts and pickles. Version 1 knew integers only, and its pickles carried no number.
VERSION = 2


def check_version(version: Any) -> None:
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"state has version {version!r}, and this release reads up to {VERSION}: "
            "upgrade discrete-lattice"
        )


def stored(value: Any) -> Any:
    """A copy that ``torch.load`` reads with ``weights_only``."""
    if hasattr(value, "state_dict"):
        return value.state_dict()
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {name: stored(item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(stored, value))
    if isinstance(value, np.ndarray):
        # Copied in its own memory order, on which the rounding of a matrix product depends.
        return torch.from_numpy(np.array(value))
    if isinstance(value, torch.Tensor):
        return value.detach().clone()
    return value.item() if isinstance(value, np.generic) else value


def restored(value: Any, like: Any = None) -> Any:
    """The inverse of ``stored``. The attribute's present value, ``like``, shows its type."""
    if value is None:
        return None
    if hasattr(like, "load_state_dict"):
        like.load_state_dict(value)
        return like
    if dataclasses.is_dataclass(like) and not isinstance(like, type):
        fields = {name: restored(item, getattr(like, name)) for name, item in value.items()}
        return type(like)(**fields)
    if isinstance(value, dict):
        return {name: restored(item) for name, item in value.items()}
    if type(value) in (list, tuple):  # JSON turns keys, which are tuples, into lists
        return (list if isinstance(like, list) else tuple)(map(restored, value))
    if isinstance(value, torch.Tensor | np.ndarray):
        array = np.array(to_numpy(value))
        return torch.from_numpy(array).to(like) if isinstance(like, torch.Tensor) else array
    return value
