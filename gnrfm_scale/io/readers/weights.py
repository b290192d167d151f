"""Sample weights: checked once, and kept beside the source."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.arrays.catalog import Catalog, catalog_labels
from gnrfm_scale.io.readers.arrays.stored import MemoryArray
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.source import Source

#: The array in which `convert` keeps them. It is read without being asked for.
CONVERTED_WEIGHTS = "gnrfm_weights"


def checked_weights(values: np.ndarray, first: int, name: str) -> np.ndarray:
    """As float64. `first` is the position of the first value among the samples."""
    is_numeric = values.dtype.kind in "biuf"
    weights = values.astype(float) if is_numeric else np.array([*map(_number, values)], float)
    for i in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        cell = str(values[i])
        found = "missing" if cell in ("", "nan", "None", "<NA>") else repr(cell[:60])
        raise InputError(
            f"The weight in row {first + i + 1} of {name} (sample {first + i}) is {found}. "
            "A weight is a finite number, zero or more."
        )
    return weights


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def with_weights(source: Source, pieces: Iterable[np.ndarray], spool: Spool) -> Source:
    def checked() -> Iterator[np.ndarray]:
        count = 0
        for piece in pieces:
            yield checked_weights(piece, count, source.name)
            count += len(piece)
        if count != source.n_samples:
            raise InputError(
                f"{source.name} has {source.n_samples:,} samples, but {count:,} weights."
            )

    if source.in_memory:
        source.weights = MemoryArray(np.concatenate(list(checked())))
    else:
        with spool.vector(float) as writer:
            for piece in checked():
                writer.append(piece)
        source.weights = writer.array(source.name)
    source.has_weights = True
    return source


def with_given_weights(source: Source, weights: Any) -> Source:
    """A copy, since the source may be the caller's."""
    if source.has_weights:
        raise InputError(f"{source.name} has weights of its own. Give no `sample_weight` too.")
    values = np.asarray(weights)
    if values.shape not in ((), (source.n_samples,)):
        raise InputError(
            f"`sample_weight` has shape {values.shape}, but there are {source.n_samples:,} samples."
        )
    values = checked_weights(np.broadcast_to(values, source.n_samples), 0, "`sample_weight`")
    source = copy(source)
    source.weights, source.has_weights = MemoryArray(values), True
    return source


def vector_key(vectors: Mapping[str, Any], column: str, name: str) -> str:
    """A column of AnnData's obs may be named without its table."""
    for key in (f"obs/{column}", column.strip("/")):
        if key and key in vectors:
            return key
    raise InputError(
        f"{input_option('weight_column')} names a column or a vector, but {name} has no {column!r}."
    )


def with_catalog_weights(
    source: Source, catalog: Catalog, column: str | None, spool: Spool
) -> Source:
    if column is None and CONVERTED_WEIGHTS not in catalog:
        return source
    key = vector_key(catalog, column or CONVERTED_WEIGHTS, source.name)
    source.notes += (f"Weights are the vector {key}.",)
    return with_weights(source, catalog_labels(catalog, source.name, key), spool)
