"""True labels meet a result's by position, so ids that both have should agree."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from gnrfm_scale.errors import DataWarning, GNRFMError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers import read_labels
from gnrfm_scale.io.readers.tables.kinds import is_frame
from gnrfm_scale.io.result import existing_result


def warn_of_order(result: Location, truth: Any, storage_options: Mapping[str, Any] | None) -> None:
    """Warn if the leading ids of the true labels are the result's in another order."""
    # An array has no ids, and a stream can be read only once.
    if not (isinstance(truth, str | os.PathLike) or (is_frame(truth) and hasattr(truth, "shape"))):
        return
    own: list[str] = []
    roles = None
    with suppress(GNRFMError):  # It may be any file of labels.
        if attributes := existing_result(result):
            own = _leading(result, "ids", None)
            roles = attributes["input"].get("column_roles")
    for key in dict.fromkeys(((roles or {}).get("ids") or "id", "id", "ids", "obs/_index")):
        with suppress(GNRFMError):
            theirs = _leading(truth, key, storage_options) if own else []
            if not set(own).isdisjoint(theirs):
                if pair := next(
                    ((a, b) for a, b in zip(own, theirs, strict=False) if a != b), None
                ):
                    doubt = (
                        f"The truth has the id {pair[1]!r} where the result has {pair[0]!r}. "
                        "Labels are matched by position, so give them in the order of the input."
                    )
                    warnings.warn(doubt, DataWarning, stacklevel=2)
                return


def _leading(data: Any, key: str, storage_options: Mapping[str, Any] | None) -> list[str]:
    return next(read_labels(data, key, storage_options), np.empty(0)).astype(str).tolist()
