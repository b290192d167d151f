"""A folder or glob of files, read as one input."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.georeference import Georeference
from gnrfm_scale.io.ids import as_text, common_type
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.metadata import Categories, Metadata
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.arrays.stored import piece_bytes, piece_length
from gnrfm_scale.io.readers.categories import CategoryWriter
from gnrfm_scale.io.source import Bounds, Source

_MAX_WARNINGS = 8


#: A part, and a range of its own samples.
PartRange = tuple[Source, int, int]


def open_parts(
    files: list[Location],
    open_part: Callable[[Location, Source | None], Source],
    name: str,
    warnings: tuple[str, ...],
) -> Source:
    """`open_part` takes a file and the first part, whose features it is to have.

    `warnings` are about the input as a whole.
    """
    parts: list[Source] = []
    # Thousands of parts tend to share one flaw, so their warnings are grouped by their wording.
    by_wording: dict[str, list[str]] = {}
    for file in files:
        try:
            part = open_part(file, parts[0] if parts else None)
        except EmptyInputError:
            found: tuple[str, ...] = (f"Skipped {file}, which has no samples.",)
        else:
            parts.append(part)
            found = part.warnings
        for warning in found:
            wording = re.sub(r"[\d,]+", "", warning.replace(str(file), ""))
            by_wording.setdefault(wording, []).append(warning)
    if not parts:
        raise EmptyInputError(f"There is no data in {name}: all of its parts are empty.")
    return PartsSource(parts, name, (*_summary(list(by_wording.values()), name), *warnings))


def _summary(groups: list[list[str]], name: str) -> Iterator[str]:
    """The first warning of each group, with a count of the others."""
    for first, *more in groups[:_MAX_WARNINGS]:
        count = f" There are {len(more):,} more such warnings about other parts." if more else ""
        yield first + count
    if (n_more := len(groups) - _MAX_WARNINGS) > 0:
        yield f"{n_more:,} more warnings about parts of {name}."


class _Parts:
    """Sources whose samples follow each other."""

    def __init__(self, parts: list[Source]) -> None:
        # Workers are sent these, so they drop the metadata that the whole input has for them.
        self.parts = [
            part.with_metadata(feature_names=None, column_roles=None, notes=(), warnings=())
            for part in parts
        ]
        self.starts = np.array([0, *accumulate(part.n_samples for part in parts)])
        self.n_samples = int(self.starts[-1])

    def ranges(self, start: int, stop: int) -> list[PartRange]:
        """Where the samples start..stop of the whole input lie."""
        stop = min(stop, self.n_samples)
        first = int(np.searchsorted(self.starts, start, "right")) - 1
        ranges = []
        for i in range(first, int(np.searchsorted(self.starts, stop))):
            part = self.parts[i]
            offset = int(self.starts[i])
            ranges.append((part, max(0, start - offset), min(part.n_samples, stop - offset)))
        return ranges


@dataclass(frozen=True)
class _JoinedVector:
    """The ids, weights or texts of all parts, as one vector."""

    parts: _Parts
    #: The method of `Source` that reads them from one part.
    read: Callable[[Source, int, int], np.ndarray]

    def slab(self, _axis: int, start: int, stop: int) -> np.ndarray:
        return np.concatenate([self.read(*where) for where in self.parts.ranges(start, stop)])

    def texts(self, start: int, stop: int) -> np.ndarray:
        return as_text(self.slab(0, start, stop))


@dataclass(frozen=True)
class _JoinedCodes:
    """The codes of one column of categories in all parts, renumbered for the whole input."""

    parts: _Parts
    option: str
    numbers: dict[str, int]

    def slab(self, _axis: int, start: int, stop: int) -> np.ndarray:
        pieces = []
        for part, *span in self.parts.ranges(start, stop):
            own = part.metadata.categories[self.option]
            numbers = np.array([self.numbers[value] for value in own.values], np.int32)
            pieces.append(numbers[own.read(*span)])
        return np.concatenate(pieces)


def _joined_categories(parts: _Parts, option: str, name: str) -> Categories:
    writer = CategoryWriter(f"{input_option(option)} in {name}", None)
    for part in parts.parts:
        if option not in part.metadata.categories:
            raise InputError(f"{part.name} lacks the {input_option(option)} of the other parts.")
        writer.append(np.array(part.metadata.categories[option].values, object))
    return Categories(tuple(writer.numbers), _JoinedCodes(parts, option, writer.numbers))


class PartsSource(Source):
    def __init__(self, parts: list[Source], name: str, warnings: tuple[str, ...]) -> None:
        first = parts[0]
        for part in parts[1:]:
            _check_alike(first, part)
        self.parts = _Parts(parts)
        has_weights = any(part.has_weights for part in parts)
        has_texts = any(part.has_texts for part in parts)
        categorised = sorted({option for part in parts for option in part.metadata.categories})
        has_one_shape = all(part.sample_shape == first.sample_shape for part in parts)
        order = f"Read {len(parts):,} parts, from {first.name} to {parts[-1].name}."
        super().__init__(
            Metadata(
                ids=_JoinedVector(self.parts, Source.read_ids) if first.has_ids else None,
                id_type=common_type(part.id_type for part in parts),
                weights=_JoinedVector(self.parts, Source.read_weights) if has_weights else None,
                texts=_JoinedVector(self.parts, Source.read_texts) if has_texts else None,
                categories={it: _joined_categories(self.parts, it, name) for it in categorised},
                options=first.metadata.options,
                feature_names=first.feature_names,
                column_roles=first.column_roles,
                sample_shape=first.sample_shape if has_one_shape else None,
                grid_shape=_stacked_grid(parts),
                georeference=_stacked_georeference(parts, name),
                notes=(order, *first.notes),
                warnings=warnings,
            )
        )
        self.name = name
        self.n_samples = self.parts.n_samples
        self.n_features = first.n_features
        self.dtype = np.result_type(*{part.dtype for part in parts})
        counts = [part.n_stored for part in parts if part.n_stored is not None]
        self.n_stored = sum(counts) if len(counts) == len(parts) else None
        self.grain = max(part.grain for part in parts)
        self.read_overhead = max(part.read_overhead + piece_bytes(part) for part in parts)

    def read(self, start: int, stop: int) -> np.ndarray:
        return _join(self.parts.ranges(start, stop), self.n_features, self.dtype)

    def read_sparse(self, start: int, stop: int) -> csr_array:
        pieces = [part.read_sparse(*span) for part, *span in self.parts.ranges(start, stop)]
        if not pieces:
            return super().read_sparse(start, stop)
        dtype = np.float32 if self.dtype == np.float16 else self.dtype
        return vstack(pieces, format="csr", dtype=dtype)

    def readers(self, bounds: Bounds) -> list[Any]:
        """Each task carries only the parts that it reads."""
        return [
            partial(_join, self.parts.ranges(*span), self.n_features, self.dtype) for span in bounds
        ]

    def count_entries(self, start: int, stop: int) -> np.ndarray:
        pieces = self.parts.ranges(start, stop)
        return np.concatenate([part.count_entries(*span) for part, *span in pieces])


def _stacked_grid(parts: list[Source]) -> tuple[int, ...] | None:
    """Cubes of one width stack into one map."""
    grids = [part.grid_shape for part in parts if part.grid_shape]
    if len(grids) < len(parts) or len({grid[1:] for grid in grids}) > 1:
        return None
    return (sum(grid[0] for grid in grids), *grids[0][1:])


def _stacked_georeference(parts: list[Source], name: str) -> Georeference | None:
    if len(parts) == 1:
        return parts[0].georeference
    if not any(part.georeference for part in parts):
        return None
    lacks = f"a place on the earth, since it stacks the {len(parts):,} parts of {name}"
    return {"tags": {}, "lacks": lacks}


def _join(pieces: list[PartRange], n_features: int, dtype: np.dtype) -> np.ndarray:
    if len(pieces) == 1 and pieces[0][0].dtype == dtype:
        part, start, stop = pieces[0]
        return part.read(start, stop)
    rows = np.empty((sum(stop - start for _, start, stop in pieces), n_features), dtype)
    filled = 0
    for part, start, stop in pieces:
        step = piece_length(part)
        for at in range(start - start % step, stop, step):
            low, high = max(at, start), min(at + step, stop)
            rows[filled : filled + high - low] = part.read(low, high)
            filled += high - low
    return rows


def _check_alike(first: Source, part: Source) -> None:
    def named(source: Source) -> tuple[str, ...]:
        vectors = (source.column_roles or {}).get("vectors")
        return (vectors,) if vectors else source.feature_names or ()

    def features(source: Source) -> str:
        names = f" ({listing(named(source))})" if named(source) else ""
        return f"{source.n_features:,} features{names}{' and ids' if source.has_ids else ''}"

    traits = [(source.n_features, named(source), source.has_ids) for source in (first, part)]
    if traits[0] != traits[1]:
        raise InputError(
            f"The parts must have the same columns in the same order, but {first.name} has "
            f"{features(first)}, and {part.name} has {features(part)}."
        )
