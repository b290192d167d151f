"""Gives a fitted model the features that it was fitted on, by name."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.stored import piece_bytes, piece_length
from gnrfm_scale.io.readers.purpose import applies_scales, fitted_input
from gnrfm_scale.io.source import Bounds, Source, canonical

_MOST_ABSENT = 0.2


def features_of(source: Source) -> dict[str, Any]:
    return {
        "n_features": source.n_features,
        "feature_names": list(source.feature_names) if source.feature_names else None,
        "column_roles": source.column_roles,
        "applies_scales": source.applies_scales,
        "options": source.metadata.options,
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
    """The source as the model that it is read for expects it, if there is such a model."""
    if not applies_scales(options):
        source = source.with_metadata(applies_scales=False)
    # A table has chosen its columns already, which leaves arrays whose features have names.
    wanted = fitted_input(options).get("feature_names")
    names = source.feature_names
    if not wanted or not names or tuple(wanted) == names or source.column_roles:
        return source
    absent = _absent_counts(source, wanted) if "n_samples" in fitted_input(options) else []
    if absent:
        doubt = (
            f"{source.name} lacks {len(absent):,} of the fit's {len(wanted):,} features, which are "
            f"taken as zero: {listing(absent)}."
        )
        source = source.with_messages(warnings=[doubt])
    return _Selection(source, positions_of(wanted, [*names, *absent], source.name), wanted)


def _absent_counts(source: Source, wanted: Sequence[str]) -> list[str]:
    """The fitted features that sparse counts lack, if they are few. Tools drop the empty ones."""
    known = set(source.feature_names or ())
    absent = [name for name in wanted if name not in known]
    is_few = len(absent) <= _MOST_ABSENT * len(wanted)
    return absent if source.n_stored is not None and is_few else []


class _Selection(Source):
    """Some of a source's features, in another order. A position beyond its own gives zeros."""

    def __init__(self, source: Source, positions: list[int], names: Sequence[str]) -> None:
        warnings = source.warnings
        if n_unused := source.n_features - sum(it < source.n_features for it in positions):
            warnings += (
                f"Left out {n_unused:,} features of {source.name} that the fit did not use.",
            )
        super().__init__(
            replace(
                source.metadata,
                feature_names=tuple(names),
                sample_shape=None,
                notes=(*source.notes, "Features are matched to those of the fit by name."),
                warnings=warnings,
            )
        )
        self.source = source
        self.positions = np.array(positions)
        self.n_samples = source.n_samples
        self.n_features = len(names)
        self.dtype = source.dtype
        self.name = source.name
        self.grain = source.grain
        self.in_memory = source.in_memory
        self.n_stored = source.n_stored
        self.read_overhead = source.read_overhead + piece_bytes(source)

    @property
    def self_contained(self) -> bool:
        return self.source.self_contained

    def read(self, start: int, stop: int) -> np.ndarray:
        """The source is read in pieces, since it may be far wider than the selection."""
        source = self.source
        stop = min(stop, self.n_samples)
        rows = np.empty((max(0, stop - start), self.n_features), self.dtype)
        step = piece_length(source)
        for at in range(start - start % step, stop, step):
            low, high = max(at, start), min(at + step, stop)
            rows[low - start : high - start] = _columns(source.read(low, high), self.positions)
        return rows

    def read_sparse(self, start: int, stop: int) -> csr_array:
        rows = self.source.read_sparse(start, stop)
        shape = rows.shape[0], max(rows.shape[1], self.positions.max() + 1)
        widened = csr_array((rows.data, rows.indices, rows.indptr), shape)
        return canonical(widened[:, self.positions])

    def count_entries(self, start: int, stop: int) -> np.ndarray:
        return self.source.count_entries(start, stop)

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
    return _columns(read(), positions)


def _columns(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    selected = rows.take(positions, axis=1, mode="clip")
    selected[:, positions >= rows.shape[1]] = 0
    return selected
