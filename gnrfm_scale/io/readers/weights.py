"""Sample weights: checked once, and kept beside the source."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredArray
from gnrfm_scale.io.source import Source

#: The array in which `convert` keeps them. It is read without being asked for.
CONVERTED_WEIGHTS = "gnrfm_weights"


def checked_weights(values: np.ndarray, first: int, name: str) -> np.ndarray:
    """The weights as float64. `first` is the position of the first value among the samples."""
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


def stored_weights(
    pieces: Iterable[np.ndarray], name: str, spool: Spool, *, in_memory: bool
) -> StoredArray:
    """The checked weights, in memory if the samples are, and otherwise in scratch space."""
    if in_memory:
        return MemoryArray(checked_weights(np.concatenate(list(pieces)), 0, name))
    with spool.vector(float) as writer:
        for piece in pieces:
            writer.append(checked_weights(piece, writer.length, name))
    return writer.array(name)


def weights_for(source: Source, pieces: Iterable[np.ndarray], spool: Spool) -> StoredArray:
    """Store the weights of a vector that lies beside the samples, if it has their length."""
    weights = stored_weights(pieces, source.name, spool, in_memory=source.in_memory)
    if (count := weights.shape[0]) != source.n_samples:
        raise InputError(f"{source.name} has {source.n_samples:,} samples, but {count:,} weights.")
    return weights


def with_given_weights(source: Source, weights: Any) -> Source:
    """The same samples, with the weights that the caller gave as `sample_weight`."""
    if source.has_weights:
        raise InputError(f"{source.name} has weights of its own. Give no `sample_weight` too.")
    values = np.asarray(weights)
    if values.shape not in ((), (source.n_samples,)):
        raise InputError(
            f"`sample_weight` has shape {values.shape}, but there are {source.n_samples:,} samples."
        )
    values = checked_weights(np.broadcast_to(values, source.n_samples), 0, "`sample_weight`")
    return source.with_metadata(weights=MemoryArray(values))
