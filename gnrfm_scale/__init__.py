"""Subspace clustering of data larger than memory.

The method is GNRFM: Wang, Yang, Yue and Wang, IEEE Access 8 (2020),
doi 10.1109/ACCESS.2020.3000816.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gnrfm_scale.errors import DataWarning, GNRFMError
    from gnrfm_scale.estimators.clustering import GNRFMClustering
    from gnrfm_scale.estimators.factorization import GNRFM

__all__ = ["GNRFM", "DataWarning", "GNRFMClustering", "GNRFMError"]

# Loaded on first use, so that the command line starts quickly.
_MODULES = {
    "GNRFM": "estimators.factorization",
    "GNRFMClustering": "estimators.clustering",
    "GNRFMError": "errors",
    "DataWarning": "errors",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
