"""Reading the samplers that version 0.1 pickled, which held their search themselves."""

from typing import Any


class _Axis:
    """Named by those pickles. A study's own distributions say the same."""


class _Search:
    """Named by those pickles: the values found so far, by point, and whose they are."""

    identity: tuple[str, dict[str, Any]]
    values: dict[tuple[int, ...], float]


def upgraded(old: dict[str, Any]) -> dict[str, Any]:
    """Such a pickle's attributes in today's form. The search is rebuilt from what it had found."""
    inherited: dict[str, list[Any]] = {}
    if (search := old["_search"]) is not None:
        study_name, space = search.identity
        found = search.values.items()
        inherited[study_name] = [(dict(zip(space, point)), value) for point, value in found]
    settings = {name: old[f"_{name}"] for name in ("method", "seed", "options", "fallback")}
    return {**settings, "warned": old["_warned"], "inherited": inherited, "reseeded": False}
