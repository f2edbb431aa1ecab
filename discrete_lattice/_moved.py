"""Where the modules that old pickles name have gone."""

import importlib
import sys

_MOVED = {
    "_autoregressive": "multivariate._autoregressive",
    "_correlated": "multivariate._correlated",
    "_covariance": "geometry._covariance",
    "_discrete_uniform": "univariate._discrete_uniform",
    "_double_geometric": "univariate._double_geometric",
    "_rotation": "geometry._rotation",
    "_rounded_multivariate_normal": "multivariate._rounded_multivariate_normal",
    "_rounded_normal": "univariate._rounded_normal",
    "_shifted_binomial": "univariate._shifted_binomial",
    "_truncated": "univariate._truncated",
}

for _old, _new in _MOVED.items():
    sys.modules[f"{__package__}.{_old}"] = importlib.import_module(f".{_new}", __package__)
