"""Gives a fitted model the features that it was fitted on, by name."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.parts import piece_bytes, piece_length
from gnrfm_scale.io.readers.purpose import fitted_input
from gnrfm_scale.io.source import Bounds, Source, canonical


def features_of(source: Source) -> dict[str, Any]:
    return {
        "n_features": source.n_features,
        "feature_names": list(source.feature_names) if source.feature_names else None,
        "column_roles": source.column_roles,
        "applies_scales": source.applies_scales,
    }


def positions_of(wanted: Sequence[str], names: Sequence[str], place: str) -> list[int]:
    found = defaultdict(list)
    for i, name in enumerate(names):
        found[name].append(i)
    counts = Counter(wanted)
    if missing := [name for name in counts if name not in found]:
        raise InputError(
            f"The feature names should match those that were passed during fit, but {place} lacks "
            f"{listing(missing)}. It has {listing(names)}."
        )
    repeated = [name for name in counts if counts[name] > 1 or len(found[name]) > 1]
    # Features of one name can be told apart only by their order.
    if repeated and [name for name in names if name in counts] != list(wanted):
        raise InputError(
            f"Several features of {place} or of the fit are called {listing(repeated)}. Give the "
            "fitted features in the fitted order."
        )
    return [found[name].pop(0) for name in wanted]


def as_fitted(source: Source, options: ReadOptions) -> Source:
    """Tables choose their own columns. This does it for arrays whose features have names."""
    wanted = fitted_input(options).get("feature_names")
    names = source.feature_names
    if not wanted or not names or tuple(wanted) == names or source.column_roles:
        return source
    return _Selection(source, positions_of(wanted, names, source.name), wanted)


class _Selection(Source):
    """Some of a source's features, in another order."""

    def __init__(self, source: Source, positions: list[int], names: Sequence[str]) -> None:
        self.source, self.positions = source, np.array(positions)
        for name in ("n_samples", "dtype", "name", "grain", "in_memory", "has_ids", "n_stored"):
            setattr(self, name, getattr(source, name))
        self.has_weights, self.has_texts = source.has_weights, source.has_texts
        self.id_type = source.id_type
        self.n_features, self.feature_names = len(names), tuple(names)
        self.grid_shape, self.warnings = source.grid_shape, source.warnings
        self.georeference = source.georeference
        self.notes = (*source.notes, "Features are matched to those of the fit by name.")
        self.read_overhead = source.read_overhead + piece_bytes(source)
        if n_unused := source.n_features - len(names):
            self.warnings += (
                f"Left out {n_unused:,} features of {source.name} that the fit did not use.",
            )

    @property
    def self_contained(self) -> bool:
        return self.source.self_contained

    def read(self, start: int, stop: int) -> np.ndarray:
        """In pieces, since the source may be far wider."""
        source, stop = self.source, min(stop, self.n_samples)
        rows = np.empty((max(0, stop - start), self.n_features), self.dtype)
        step = piece_length(source)
        for at in range(start - start % step, stop, step):
            low, high = max(at, start), min(at + step, stop)
            rows[low - start : high - start] = source.read(low, high)[:, self.positions]
        return rows

    def read_sparse(self, start: int, stop: int) -> csr_array:
        return canonical(self.source.read_sparse(start, stop)[:, self.positions])

    def read_texts(self, start: int, stop: int) -> np.ndarray:
        return self.source.read_texts(start, stop)

    def read_weights(self, start: int, stop: int) -> np.ndarray:
        return self.source.read_weights(start, stop)

    def count_entries(self, start: int, stop: int) -> np.ndarray:
        return self.source.count_entries(start, stop)

    def read_ids(self, start: int, stop: int) -> np.ndarray:
        return self.source.read_ids(start, stop)

    def readers(self, bounds: Bounds) -> list[Any]:
        if self.self_contained:
            return super().readers(bounds)
        return [
            (dask.delayed(_selecting) if dask.is_dask_collection(read) else _selecting)(
                read, self.positions
            )
            for read in self.source.readers(bounds)
        ]


def _selecting(read: Callable[[], np.ndarray], positions: np.ndarray) -> Callable[[], np.ndarray]:
    return partial(_selected, read, positions)


def _selected(read: Callable[[], np.ndarray], positions: np.ndarray) -> np.ndarray:
    return read()[:, positions]
