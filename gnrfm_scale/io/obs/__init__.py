"""Adds a result's columns to the `obs` of an AnnData file or store, and changes nothing else."""

import os
import re
from collections.abc import Mapping
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.obs.columns import Addition
from gnrfm_scale.io.obs.containers import add_to_h5ad, add_to_zarr

_ZARR_ROOTS = ("zarr.json", ".zgroup")


def export_obs(
    columns: Mapping[str, Any], target: Location, name: str, *, overwrite: bool
) -> list[str]:
    """Add `label` as `name` and any other column as `name`_COLUMN, in the rows that `id` gives.

    Labels and names become categories, as scanpy's clusters are. Returns the new columns.
    The caller holds the target's lock.
    """
    if not re.fullmatch(r"[^\W_][\w.+ -]*(?<![. ])", name) or name.endswith(".json"):
        raise InputError(f"{name!r} cannot name a column. Use letters, digits, _ and -.")
    if "id" not in columns:
        raise InputError(
            f"The result has no ids to match with the obs_names of {target}, since its input had "
            "none. Cluster the AnnData file itself, or export a table."
        )
    named = {
        name if column == "label" else f"{name}_{column}": values
        for column, values in columns.items()
        if column != "id"
    }
    target = target.resolved()  # so that a link stays a link
    addition = Addition(columns["id"], named, target, overwrite)
    if any(target.holds(root) for root in _ZARR_ROOTS):
        add_to_zarr(addition)
    elif target.is_local and os.path.isfile(target.path):
        add_to_h5ad(addition)
    else:
        raise InputError(f"{target} is neither a local .h5ad file nor an AnnData zarr store.")
    return list(named)
