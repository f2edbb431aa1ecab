"""The names under which classes and functions are pickled."""

from typing import Any


def publish(namespace: dict[str, Any]) -> None:
    """Make a package the home of what it exports, so that pickles do not name a private file."""
    for name in namespace["__all__"]:
        namespace[name].__module__ = namespace["__name__"]
