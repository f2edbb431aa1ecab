"""A function of tensors, recorded once as a list of operators and replayed without its Python."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..numerics._torch import OperatorObserver, writes_in_place
from ._shortcuts import shortcut


class _Slot(int):
    """The place of a tensor that depends on the inputs."""


class _Step(NamedTuple):
    operator: Any
    args: list[Any]
    kwargs: dict[str, Any]
    results: list[_Slot]
    written: int | None  # the address of the storage that it changes


class Tape:
    """What ``function(*inputs)`` did, for other inputs of the same shapes.

    What does not depend on the inputs is computed once, and what the output does not need is left
    out. A tensor is known by its memory, as autograd and ``vmap`` give one tensor many objects.

    :ivar output: That of the recorded call.
    :ivar faithful: False if the function did something that a replay would not repeat.
    """

    def __init__(self, function: Callable[..., Tensor], inputs: Sequence[Tensor]) -> None:
        self.faithful = True
        self._tensors: list[Tensor] = []  # kept alive while recording, so no address is reused
        self._slots: dict[tuple[Any, ...], _Slot] = {}
        self._varying: set[int] = set()
        self._constant: set[int] = set()
        self._steps: list[_Step] = []
        for tensor in inputs:
            self._add(tensor)
        with OperatorObserver(self._observe):
            self.output = function(*inputs)
        self._results = self._encode([self.output])
        self.faithful &= isinstance(self._results[0], _Slot)
        self._program = self._prune()
        self._wants_shortcuts = all(step.written is None for step, _ in self._program)
        self._size = len(self._tensors)
        del self._tensors, self._steps

    def __call__(self, *inputs: Tensor) -> Tensor:
        values: list[Any] = [*inputs, *[None] * (self._size - len(inputs))]
        with torch.inference_mode():
            for index, (step, spent) in enumerate(self._program):
                operator, args, kwargs, results, _ = step
                args = _decode(args, values)
                if self._wants_shortcuts:
                    operator = shortcut(operator, args)
                    self._program[index] = step._replace(operator=operator), spent
                result = operator(*args, **kwargs)
                if type(result) is Tensor:
                    values[results[0]] = result
                else:
                    for slot, tensor in zip(results, _leaves(result, Tensor)):
                        values[slot] = tensor
                for slot in spent:
                    values[slot] = None
            self._wants_shortcuts = False
            return values[self._results[0]].contiguous()

    def _add(self, tensor: Tensor) -> _Slot:
        slot = _Slot(len(self._tensors))
        self._tensors.append(tensor)
        if tensor.numel():
            self._slots[_key(tensor)] = slot
            self._varying.add(_address(tensor))
        return slot

    def _encode(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self._encode(item) for item in value]
        if isinstance(value, Tensor) and _address(value) in self._varying:
            slot = self._slots.get(_key(value))
            self.faithful &= slot is not None or not value.numel()
            return value if slot is None else slot
        return value

    def _observe(self, operator: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        encoded = self._encode(args)
        self.faithful &= not any(True for _ in _leaves(self._encode([*kwargs.values()]), _Slot))
        varies = any(True for _ in _leaves(encoded, _Slot))
        target = next(_leaves(args, Tensor), None) if writes_in_place(operator) else None
        written = None if target is None else _address(target)
        self.faithful &= written not in self._constant
        if not varies:
            return operator(*args, **kwargs)
        if target is not None and written not in self._varying:
            # A constant is about to vary, as zeros do that a gradient is added to.
            self.faithful &= target.nbytes == target.untyped_storage().nbytes()
            copy = _Step(torch.clone, [target.clone()], {}, [self._add(target)], None)
            self._steps.append(copy)
            encoded = self._encode(args)
        self._constant.update(_address(tensor) for tensor in _leaves(encoded, Tensor))
        result = operator(*args, **kwargs)
        tensors = list(_leaves(result, Tensor))
        self.faithful &= torch.Tag.dynamic_output_shape not in operator.tags or _is_lookup(args)
        self.faithful &= bool(tensors) or result is None  # or Python has read a value
        if written is None and len(tensors) == 1 and _key(tensors[0]) in self._slots:
            return result  # another name for a known tensor
        slots = [self._add(tensor) for tensor in tensors]
        self._steps.append(_Step(operator, encoded, kwargs, slots, written))
        return result

    def _prune(self) -> list[tuple[_Step, set[_Slot]]]:
        """The steps that matter, each with the slots that it is the last to read."""
        needed = set(_leaves(self._results, _Slot))
        storages = {_address(self._tensors[slot]) for slot in needed}
        program = []
        for step in reversed(self._steps):
            is_check = not step.results
            if is_check or step.written in storages or needed.intersection(step.results):
                spent = set(_leaves(step.args, _Slot)) - needed
                needed |= spent
                storages.update(_address(self._tensors[slot]) for slot in spent)
                program.append((step, spent))
        return program[::-1]


def _is_lookup(args: tuple[Any, ...]) -> bool:
    """Whether it is indexing by integers, whose shape is fixed though torch does not mark it so."""
    indices = list(_leaves(args[1:], Tensor))
    return bool(indices) and all(index.dtype == torch.int64 for index in indices)


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr() if tensor.layout == torch.strided else -1


def _key(tensor: Tensor) -> tuple[Any, ...]:
    return tensor.data_ptr(), tensor.shape, tensor.stride(), tensor.dtype


def _leaves(value: Any, kind: type) -> Iterator[Any]:
    if isinstance(value, kind):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item, kind)


def _decode(items: Sequence[Any], values: list[Any]) -> list[Any]:
    return [
        values[item]
        if type(item) is _Slot
        else _decode(item, values)
        if type(item) is list
        else item
        for item in items
    ]
