"""A search's state in a study's system attributes.

Version 1: the attribute ``ies:state`` is a dict of ``version``, ``digest``, ``parts`` and ``text``.
Further parts of the text are in ``ies:state:1`` and so on, and ``digest`` is the SHA-256 of the
whole. The text is the Base64 of zlib-compressed JSON, in which ``{"npy": ...}`` is the Base64 of an
array's ``.npy`` file. Nothing is unpickled. Each save replaces the last.
"""

import base64
import hashlib
import io
import json
import zlib
from typing import Any

import numpy as np
import torch

from .._arguments import to_numpy

KEY, VERSION = "ies:state", 1
# MySQL's column for an attribute holds 65,535 characters.
_PART = 60_000


def save(study: Any, state: dict[str, Any]) -> str:
    """Store a state, and return its digest."""
    text = base64.b64encode(zlib.compress(json.dumps(state, default=_packed).encode(), 1)).decode()
    parts = [text[i : i + _PART] for i in range(0, len(text), _PART)]
    for i, part in enumerate(parts[1:], 1):
        study._storage.set_study_system_attr(study._study_id, f"{KEY}:{i}", part)
    head = {"version": VERSION, "digest": _digest(text), "parts": len(parts), "text": parts[0]}
    study._storage.set_study_system_attr(study._study_id, KEY, head)
    return _digest(text)


def load(study: Any, unless: str | None) -> tuple[dict[str, Any], str] | None:
    """The stored state and its digest, unless it has that digest, or none is there whole.

    One in several parts is not whole while another worker is writing it.
    """
    attributes = study._storage.get_study_system_attrs(study._study_id)
    if (head := attributes.get(KEY)) is None:
        return None
    if head["version"] != VERSION:
        raise ValueError(
            f"the study holds a search of version {head['version']!r}, and this release reads "
            f"{VERSION}: upgrade discrete-lattice"
        )
    text = head["text"] + "".join(attributes.get(f"{KEY}:{i}", "") for i in range(1, head["parts"]))
    if head["digest"] == unless or _digest(text) != head["digest"]:
        return None
    state = json.loads(zlib.decompress(base64.b64decode(text)), object_hook=_unpacked)
    return state, head["digest"]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _packed(value: Any) -> dict[str, str]:
    np.save(file := io.BytesIO(), to_numpy(value), allow_pickle=False)
    return {"npy": base64.b64encode(file.getvalue()).decode()}


def _unpacked(node: dict[str, Any]) -> Any:
    if list(node) != ["npy"]:
        return node
    return torch.from_numpy(np.load(io.BytesIO(base64.b64decode(node["npy"])), allow_pickle=False))
