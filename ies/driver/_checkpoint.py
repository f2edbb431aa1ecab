"""The checkpoint file.

Version 1 is a NumPy ``.npz`` archive, read without pickle. Its member ``header`` is UTF-8 JSON:
``format``, ``version``, ``call`` (the arguments that must not change), ``objective`` (a digest of
the code) and ``state``, a tree in which ``{"array": name}`` stands for another member. The
archive's checksums reveal damage.
"""

import contextlib
import hashlib
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .._arguments import to_numpy
from .._files import replacing

FORMAT, VERSION = "ies-checkpoint", 1

# A save is due once this many times the cost of the last one has passed.
_PATIENCE = 10


class Checkpoint:
    def __init__(self, path: Any, call: dict[str, Any], functions: list[Any]) -> None:
        self.path = Path(path)
        self._call = json.loads(json.dumps(call, default=_plain))
        self._objective = hashlib.sha256(
            repr([_describe(f) for f in functions]).encode()
        ).hexdigest()
        self._due = 0.0

    def load(self) -> tuple[dict[str, Any], bool] | None:
        """The saved state, if there is a file, and whether the objective looks as it did."""
        if not self.path.parent.is_dir():
            raise ValueError(f"checkpoint: the folder {self.path.parent} does not exist: create it")
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)

            def restore(node: dict[str, Any]) -> Any:
                return torch.from_numpy(arrays[node["array"]]) if [*node] == ["array"] else node

            header = json.loads(arrays["header"].tobytes(), object_hook=restore)
            kind, version = header["format"], header["version"]
        except PermissionError:
            raise
        except Exception as error:  # damage surfaces as a dozen different types
            raise self.refusal("is damaged, or is not a checkpoint") from error
        if (kind, version) != (FORMAT, VERSION):
            raise self.refusal(f"has format {kind} {version}, and this release reads {VERSION}")
        for name, value in self._call.items():
            if header["call"].get(name) != value:
                raise self.refusal(f"is from another problem: {name} differs")
        return header["state"], header["objective"] == self._objective

    def refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"checkpoint {self.path} {reason}. It was left untouched: move it, or give another path"
        )

    def due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, state: dict[str, Any], started: float | None = None) -> None:
        started = started or time.monotonic()
        arrays: dict[str, Any] = {}

        def store(value: Any) -> dict[str, str]:
            arrays[name := f"a{len(arrays)}"] = to_numpy(value)
            return {"array": name}

        header = {"format": FORMAT, "version": VERSION, "call": self._call}
        text = json.dumps({**header, "objective": self._objective, "state": state}, default=store)
        with replacing(self.path) as file:
            np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
        self._due = time.monotonic() + _PATIENCE * (time.monotonic() - started)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "__name__", repr(value))


def _describe(value: Any, depth: int = 4) -> Any:
    """What can be seen of a function's code and of the constants that it uses.

    Lists and dicts are passed over, as they are often logs. A false alarm costs one evaluation.
    """
    if isinstance(value, np.ndarray | torch.Tensor):
        with contextlib.suppress(TypeError, RuntimeError):  # a tensor that NumPy cannot hold
            return hashlib.sha256(to_numpy(value).tobytes()).hexdigest()
    if isinstance(value, int | float | str | np.number):
        return value
    if depth and isinstance(value, tuple):
        return [_describe(item, depth) for item in value]
    if not depth or not callable(value):
        return None
    if hasattr(value, "__code__"):
        code = value.__code__
        parts = [code.co_code.hex(), code.co_names, code.co_consts, value.__defaults__]
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that is not yet assigned
                parts.append(cell.cell_contents)
        parts += [value.__globals__.get(name) for name in code.co_names]
        parts += getattr(getattr(value, "__self__", None), "__dict__", {}).values()
    elif hasattr(value, "keywords"):  # functools.partial
        parts = [value.func, value.args, *value.keywords.values()]
    else:
        parts = [type(value).__call__, *getattr(value, "__dict__", {}).values()]
    return [_describe(part, depth - 1) for part in parts]
