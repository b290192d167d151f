"""The source of samples over a table's chosen columns."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredArray, StoredSource
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.choice import Choice
from gnrfm_scale.io.readers.tables.roles import is_label_name
from gnrfm_scale.io.source import Source

#: Some rows of features, and their ids if the table has any.
Batch = tuple[np.ndarray, Sequence[str] | np.ndarray | None]


def spool_batches(
    batches: Iterable[Batch],
    dtype: np.dtype,
    has_ids: bool,
    name: str,
    spool: Spool,
    share_read: Callable[[], float] = float,
) -> tuple[StoredArray, StoredArray | None]:
    """`share_read` tells how much of the input the batches so far came from: 0 if unknown."""
    n_rows = width = 0
    with spool.vector(dtype) as values, spool.text() if has_ids else nullcontext() as ids:
        for rows, names in batches:
            sizes = values.length * dtype.itemsize, rows.size * dtype.itemsize
            spool.check_rest(*sizes, share_read(), name)
            values.append(rows)
            n_rows, width = n_rows + len(rows), rows.shape[1]
            if ids is not None and names is not None:
                ids.append(names)
    return values.array(name, (n_rows, width)), ids.array(name) if ids else None


def table_source(
    values: StoredArray, ids: StoredArray | None, choice: Choice, options: ReadOptions
) -> Source:
    """With samples in columns, the header names the samples and the id column the features."""
    if options.samples_axis == "rows":
        source = StoredSource(values, options, ids)
        source.feature_names, source.notes = choice.feature_names or None, choice.notes
        source.warnings, source.column_roles = choice.warnings, choice.roles or None
        if choice.vectors and len(choice.vectors.shape) > 1:
            source.sample_shape = choice.vectors.shape
        return source
    is_named = not all(name.isdecimal() for name in choice.feature_names)
    header = MemoryArray(np.array(choice.feature_names, object)) if is_named else None
    source = StoredSource(values, options, header)
    source.warnings = choice.warnings
    source.notes = tuple(
        note.replace("Features are", "Samples are").replace("Ids are", "Feature names are")
        for note in choice.notes
    )
    if ids is not None:
        source.feature_names = tuple(str(name) for piece in ids.pieces() for name in piece)
        for name in filter(is_label_name, source.feature_names):
            if name.lower() != "y":
                raise InputError(f"The row {name!r} of {values.name} holds labels. Remove it.")
    return source
