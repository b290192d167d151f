"""Subspace clustering of data larger than memory.

The method is GNRFM: Wang, Yang, Yue and Wang, IEEE Access 8 (2020),
doi 10.1109/ACCESS.2020.3000816.

Public, and kept working in later releases:

- `GNRFMClustering` and `GNRFM`, the estimators
- `read`, any input as a lazy dask array
- `GNRFMError` and `DataWarning`
- `gnrfm_scale.report`, the plots and the HTML report
- `__version__`

Every other module is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gnrfm_scale.errors import DataWarning, GNRFMError
    from gnrfm_scale.estimators.clustering import GNRFMClustering
    from gnrfm_scale.estimators.factorization import GNRFM
    from gnrfm_scale.io.lazy_read import read

    __version__: str

__all__ = ["GNRFM", "DataWarning", "GNRFMClustering", "GNRFMError", "read"]

# Loaded on first use, so that the command line starts quickly.
_MODULES = {
    "GNRFM": "estimators.factorization",
    "GNRFMClustering": "estimators.clustering",
    "GNRFMError": "errors",
    "DataWarning": "errors",
    "read": "io.lazy_read",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module(f"{__name__}.release").VERSION
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
