"""The checkpoint file.

It is a NumPy ``.npz`` archive, read without pickle, whose checksums reveal damage. Its member
``header`` is UTF-8 JSON: ``format``, ``version``, ``call`` (the arguments that must not change),
``old_default``, ``workers``, ``args`` and ``state``. In that tree ``{"array": name}`` stands for
another member, ``{"integer": hex}`` for a long integer, and ``{"items": pairs}`` for a dict that
JSON cannot hold as it is.
"""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .._arguments import to_numpy
from .._files import check_writable, replacing

FORMAT, VERSION = "ies-checkpoint", 2

# A save is due once this many times the cost of the last one has passed.
_PATIENCE = 10

_TAGS = (["array"], ["integer"], ["items"])


class Checkpoint:
    """Reads the file at once, if there is one. The call that it is for is given later.

    :ivar state: What was read, or None.
    :ivar old_default: Whether it may be from the time when "lattice" was the default method.
    :ivar workers: Those that the method "auto" was first built for, which set its population.
    :ivar args: A fingerprint of the objective's extra arguments, or None.
    """

    def __init__(self, path: Any) -> None:
        # Resolved now, since `fun` may change the working directory.
        self.path = Path(path).expanduser().resolve()
        if not self.path.parent.is_dir():
            raise ValueError(f"checkpoint: the folder {self.path.parent} does not exist: create it")
        if self.path.is_dir():
            raise ValueError(f"checkpoint: {self.path} is a folder: give the path of a file")
        try:
            check_writable(self.path)
        except OSError as error:
            reason = f"checkpoint: cannot write in {self.path.parent} ({error.strerror})"
            raise OSError(error.errno, f"{reason}: give another path") from None
        header = self._read() if self.path.exists() else {}
        self.state: dict[str, Any] | None = header.get("state")
        self.old_default: bool = header.get("old_default", False)
        self.workers: int | None = header.get("workers")
        self.args: str | None = header.get("args")
        self._call: dict[str, Any] = header.get("call", {})
        self._due = 0.0

    def claim(self, call: dict[str, Any]) -> None:
        """Use the file for this call, or refuse if it belongs to another."""
        call = json.loads(json.dumps(call, default=_plain))
        for name, value in call.items():
            if self.state is not None and self._call.get(name) != value:
                raise self.refusal(f"is from another problem: {name} differs")
        self._call = call

    def refusal(self, reason: str, cure: str = "move it, or give another path") -> ValueError:
        return ValueError(f"checkpoint {self.path} {reason}. It was left untouched: {cure}")

    def due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, state: dict[str, Any], started: float | None = None) -> None:
        started = started or time.monotonic()
        arrays: dict[str, Any] = {}
        header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "call": self._call}
        header.update(old_default=self.old_default, workers=self.workers, args=self.args)
        text = json.dumps({**header, "state": _encode(state, arrays)})
        with replacing(self.path) as file:
            np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
        self._due = time.monotonic() + _PATIENCE * (time.monotonic() - started)

    def _read(self) -> dict[str, Any]:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays["header"].tobytes())
            kind, version = header["format"], header["version"]
            if kind == FORMAT and version in range(1, VERSION + 1):
                header["state"] = _decode(header["state"], arrays)
                return _from_version_1(header) if version == 1 else header
        except PermissionError:
            raise
        except Exception as error:  # damage surfaces as a dozen different types
            raise self.refusal("is damaged, or is not a checkpoint") from error
        raise self.refusal(f"has format {kind} {version}, and this release reads up to {VERSION}")


def _from_version_1(header: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew plain integer variables only, and rounded every value to a float."""
    call, state = header["call"], header["state"]
    call.update(space=[], integrality=[], noisy=False, known=None)
    state["cache"]["exact"] = state["journal"]["exact"] = []
    state["witness"] = [state["x"], state["best"]] if state["nfev"] else None
    state["rounded"] = True
    return {**header, "old_default": call["method"] == "lattice"}


def _encode(node: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(node, np.ndarray | torch.Tensor):
        arrays[name := f"a{len(arrays)}"] = to_numpy(node)
        return {"array": name}
    if isinstance(node, list | tuple):
        return [_encode(item, arrays) for item in node]
    if isinstance(node, dict):
        if list(node) in _TAGS or not all(isinstance(key, str) for key in node):
            return {"items": _encode(list(node.items()), arrays)}
        return {key: _encode(item, arrays) for key, item in node.items()}
    if isinstance(node, int) and node.bit_length() > 64:  # Python limits decimal digits, not these
        return {"integer": hex(node)}
    return node.item() if isinstance(node, np.generic) else node


def _decode(node: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(node, list):
        return [_decode(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    if list(node) not in _TAGS:
        return {key: _decode(item, arrays) for key, item in node.items()}
    if "array" in node:
        return torch.from_numpy(arrays[node["array"]])
    if "integer" in node:
        return int(node["integer"], 16)
    pairs = _decode(node["items"], arrays)
    return {tuple(key) if isinstance(key, list) else key: item for key, item in pairs}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "__name__", repr(value))
