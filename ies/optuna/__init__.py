"""An Optuna sampler that runs the ``ies`` methods. It needs the ``optuna`` extra."""

from .._files import optional

optional("optuna", "optuna")

from ._first_release import _Axis as _Axis  # noqa: E402
from ._first_release import _Search as _Search  # noqa: E402
from ._sampler import LatticeSampler  # noqa: E402

__all__ = ["LatticeSampler"]
