"""What subclasses written for version 0.1, and the strategies that it pickled, rely on."""

import operator
from typing import Any

import numpy as np
import torch

from ..variables import Box, Variables


class Alias:
    """Another name for an attribute. Unlike a property, it gives way to a subclass that sets it."""

    def __init__(self, path: str, doc: str | None = None) -> None:
        self._read, self.__doc__ = operator.attrgetter(path), doc

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else self._read(instance)


class FirstNames:
    """The underscored names. The base calls the three methods, so either spelling overrides."""

    _STATE: tuple[str, ...] = ()

    _sample, _update, _steps = Alias("sample"), Alias("update"), Alias("steps")
    _x0, _device = Alias("_variables.x0"), Alias("_variables.device")
    _export, _embed, _move = Alias("_variables.export"), Alias("_box.to_rows"), Alias("_box.move")
    _n, _free, _start = Alias("_box.n"), Alias("_box.free"), Alias("_box.start")
    _low, _high = Alias("_box.low"), Alias("_box.high")
    _first_step, _max_step = Alias("_box.first_step"), Alias("_box.max_step")
    _ask, _tell = Alias("propose"), Alias("learn")


def upgraded_attributes(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a version 1 pickle, with those that the base now needs."""
    x0, free, pending = old["_x0"], old["_free"], old["_pending"]
    bounds, step = np.stack([x0, x0], 1), np.ones(len(x0))
    bounds[free, 0], bounds[free, 1], step[free] = old["_low"], old["_high"], old["_first_step"]
    first = x0 if old["_device"] is None else torch.tensor(x0, device=old["_device"])
    variables = Variables(first, bounds=bounds)
    box = Box(variables, step)
    sampled = None if pending is None else box.from_rows(pending)
    return {**old, "_variables": variables, "_box": box, "_sampled": sampled, "_x0_place": 0}
