"""The result store: a zarr group whose root metadata is written last.

Until then no zarr reader opens the folder as a group, so a half-written result never looks whole.
"""

import json
from typing import Any

import numpy as np
import zarr

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading, storage_faults
from gnrfm_scale.io.ids import as_text
from gnrfm_scale.io.location import Location, is_draft
from gnrfm_scale.io.pinned import ROOT, PinnedStore, absent_chunks, n_files, read_root

RESULT_FORMAT = 4
FORMAT_KEY = "gnrfm_scale_format"
#: Present while the result is being written, so that a later run knows the leftovers are ours.
UNFINISHED = "gnrfm-scale-unfinished"
#: Each per-sample array's type, and its dimensions after the first.
PER_SAMPLE: dict[str, tuple[Any, ...]] = {
    "labels": ("int32",),
    "second_labels": ("int32",),
    "leaves": ("int32",),
    "confidence": ("float32",),
    "outlier_score": ("float32",),
    "novelty": ("float32",),
    "embedding": ("float32", "component"),
    "link_indices": ("int32", "link"),
    "link_weights": ("float32", "link"),
    "ids": (str,),
    "texts": (str,),
    "by": ("int32",),
}
#: The dimensions of the arrays that are read and written whole.
WHOLE = {
    "eigenvalues": ("eigenvalue",),
    "linkage": ("merge", "linkage_column"),
    "exemplars": ("cluster", "exemplar"),
    "exemplar_ids": ("cluster", "exemplar"),
    "cluster_means": ("cluster", "feature"),
    "top_features": ("cluster", "top_feature"),
    "top_feature_names": ("cluster", "top_feature"),
    "top_feature_scores": ("cluster", "top_feature"),
    "exemplar_texts": ("cluster", "exemplar"),
    "top_words": ("cluster", "top_word"),
    "counts_by": ("cluster", "by_value"),
    "by_values": ("by_value",),
}


def existing_result(output: Location) -> dict[str, Any] | None:
    """The attributes of the result at `output`, or None if it is free to write. Else refuse."""
    with storage_faults(f"reach {output}"):
        is_file = output.fs.isfile(output.path)
    members = [] if is_file else [it for it in output.members() if not is_draft(it)]
    if ROOT in members:
        attributes = _attributes(read_root(output))
        if FORMAT_KEY in attributes:
            return attributes
    elif not is_file and (not members or UNFINISHED in members):
        return None
    raise InputError(
        f"{output} exists and is not a gnrfm-scale result, so it is never replaced. "
        "Choose another output."
    )


def open_result(location: Location) -> zarr.Group:
    """A finished result, with every chunk in place. Its arrays fail once it has changed."""
    root = read_root(location) or b""
    attributes = _attributes(root)
    if FORMAT_KEY not in attributes:
        if not location.exists():
            raise InputError(f"{location} does not exist.")
        if UNFINISHED in location.members():
            raise InputError(
                f"{location} is unfinished. Run the command that made it again; a clustering goes "
                "on with `resume=True`."
            )
        raise InputError(f"{location} is not a gnrfm-scale result.")
    if attributes[FORMAT_KEY] > RESULT_FORMAT:
        raise InputError(f"{location} is from a newer gnrfm-scale. Upgrade to open it.")
    with reading(location):
        group = zarr.open_group(PinnedStore(location, root), mode="r", zarr_format=3)
        for name, array in group.members(max_depth=None):
            if isinstance(array, zarr.Array) and (lost := absent_chunks(array)):
                raise InputError(
                    f"{location / name} has lost {lost} of its {n_files(array)} chunks. Restore "
                    "it, or make the result again with `overwrite=True`."
                )
    return group


def check_if_result(location: Location) -> None:
    """Pass over anything that is not ours; refuse a result that is unfinished or damaged."""
    is_finished = location.holds(ROOT) and FORMAT_KEY in _attributes(read_root(location))
    if is_finished or location.holds(UNFINISHED):
        open_result(location)


def read_model_arrays(location: Location, group: Any) -> dict[str, np.ndarray]:
    if "model" not in group:
        raise InputError(
            f"{location} holds predictions and no model. Give the result of `cluster` instead."
        )
    with reading(location / "model"):
        return {name: np.asarray(array[...]) for name, array in group["model"].arrays()}


def per_sample_arrays(group: zarr.Group) -> dict[str, Any]:
    """Unread."""
    return {name: array for name, array in group.arrays() if name in PER_SAMPLE}


def whole_arrays(location: Location, group: zarr.Group) -> dict[str, np.ndarray]:
    with reading(location):
        return {name: np.asarray(array[...]) for name, array in group.arrays() if name in WHOLE}


def take(texts: Any, positions: np.ndarray) -> np.ndarray:
    """The texts at these positions, and "" for −1. A stored column is read a chunk at a time."""
    found = np.full(positions.size, "", np.dtypes.StringDType())
    wanted = positions.ravel()
    size = getattr(texts, "chunks", texts.shape)[0]
    for start in np.unique(wanted[wanted >= 0] // size * size).tolist():
        here = (start <= wanted) & (wanted < start + size)
        with reading("the result's ids or texts"):
            found[here] = as_text(texts[start : start + size][wanted[here] - start])
    return found.reshape(positions.shape)


def clear_marker(output: Location) -> None:
    """The last step of writing, which a kill may have left undone."""
    (output / UNFINISHED).remove()


def _attributes(root: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(root or b"")["attributes"])
    except (ValueError, KeyError, TypeError):
        return {}
