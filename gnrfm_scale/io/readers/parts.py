"""A folder or glob of files, read as one input."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.ids import common_type
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES
from gnrfm_scale.io.readers.folders import dataset_files, tenx_companions
from gnrfm_scale.io.readers.formats import is_zarr
from gnrfm_scale.io.source import Bounds, Source

_NOT_DATA = re.compile(
    r"[._].*|(readme|licen[sc]e)([-_ .].*)?(?<!\.csv)(?<!\.parquet)|thumbs\.db"
    r"|.*\.(md|crc|names|msk|ovr|tfw|tiff?w|wld|prj|aux\.xml)",
    re.IGNORECASE,
)
_MAX_WARNINGS = 8

Piece = tuple[Source, int, int]


def find_files(location: Location) -> list[Location]:
    """The file or store itself, or the parts in natural order: part-2 before part-10."""
    with reading(str(location)):
        fs, path = location.fs, location.path
        is_web = location.url.startswith(("http://", "https://"))
        if is_zarr(location) or fs.isfile(path):
            return [location]
        if fs.isdir(path):
            if files := dataset_files(location):
                return files
            files = _data_files(list(_folder_files(location, location)))
            kinds = {os.path.splitext(file.path)[1].lower() for file in files}
            if len(kinds) > 1:
                raise InputError(
                    f"{location} holds files of several kinds ({listing(sorted(kinds))}). Give one "
                    f"file, or a pattern in quotes, such as '{location}/*{max(kinds)}'."
                )
        elif re.search(r"[*\[]" if is_web else r"[*?\[]", path):
            files = [_sibling(location, match) for match in fs.glob(path)]
            files = [file for file in files if not file.name.startswith((".", "_"))]
            files = _without_companions(files)
        else:
            # fsspec's tests answer no on any failure, so ask in a way that tells them apart.
            with suppress(FileNotFoundError):
                fs.info(path)
                raise InputError(f"{location} is not a file or folder. Save the data to a file.")
            raise InputError(f"{location} does not exist.")
    if not files:
        raise InputError(f"There are no data files in {location}.")
    return sorted(files, key=_natural_order)


def _data_files(files: list[Location]) -> list[Location]:
    """JSON describes the files beside it, unless it is all that there is."""
    others = [file for file in files if not file.path.lower().endswith(".json")]
    return _without_companions(others or files)


def _without_companions(files: list[Location]) -> list[Location]:
    named = {name.url for file in files for names in tenx_companions(file) for name in names}
    return [file for file in files if file.url not in named]


def _folder_files(root: Location, folder: Location) -> Iterator[Location]:
    for item in root.fs.ls(folder.path, detail=True):
        child = _sibling(root, item["name"])
        if child.name in ("_delta_log", ".hoodie"):
            raise InputError(
                f"{folder} is a Delta Lake or Hudi table, whose files may hold deleted rows. Save "
                "its current version as Parquet."
            )
        if child.path == folder.path or _NOT_DATA.fullmatch(child.name):
            continue
        if item["type"] == "directory" and not is_zarr(child):
            yield from _folder_files(root, child)
        else:
            yield child


def _sibling(location: Location, path: str) -> Location:
    """Another path on the same file system."""
    if location.is_local or "://" in path:
        return Location.of(path, location.options)
    prefix, found, _ = location.url.rpartition(location.path)
    return Location.of(
        prefix + path if found else location.fs.unstrip_protocol(path), location.options
    )


def _natural_order(file: Location) -> list[Any]:
    return [int(run) if i % 2 else run for i, run in enumerate(re.split(r"(\d+)", file.path))]


def open_parts(
    files: list[Location], open_part: Callable[[Location, Source | None], Source], name: str
) -> Source:
    """`open_part` takes a file, and a part whose features it is to have."""
    parts, doubts = list[Source](), dict[str, list[str]]()
    for file in files:
        try:
            parts.append(open_part(file, parts[0] if parts else None))
            found, parts[-1].warnings = parts[-1].warnings, ()
        except EmptyInputError:
            found = (f"Skipped {file}, which has no samples.",)
        # Thousands of parts tend to share one flaw.
        for doubt in found:
            doubts.setdefault(re.sub(r"[\d,]+", "", doubt.replace(str(file), "")), []).append(doubt)
    if not parts:
        raise EmptyInputError(f"There is no data in {name}: all of its parts are empty.")
    source = PartsSource(parts, name)
    source.warnings = tuple(
        first + f" There are {len(more):,} more such warnings about other parts." * bool(more)
        for first, *more in list(doubts.values())[:_MAX_WARNINGS]
    )
    if (n_more := len(doubts) - _MAX_WARNINGS) > 0:
        source.warnings += (f"{n_more:,} more warnings about parts of {name}.",)
    return source


class PartsSource(Source):
    def __init__(self, parts: list[Source], name: str) -> None:
        first = parts[0]
        for part in parts[1:]:
            _check_alike(first, part)
            part.feature_names, part.notes = first.feature_names, ()
            part.column_roles = None
        self.parts, self.name = parts, name
        self.starts = np.array([0, *accumulate(part.n_samples for part in parts)])
        self.n_samples, self.n_features = int(self.starts[-1]), first.n_features
        self.dtype = np.result_type(*{part.dtype for part in parts})
        self.has_ids, self.feature_names = first.has_ids, first.feature_names
        self.column_roles = first.column_roles
        self.id_type = common_type(part.id_type for part in parts)
        self.has_weights = any(part.has_weights for part in parts)
        self.has_texts = any(part.has_texts for part in parts)
        counts = [part.n_stored for part in parts if part.n_stored is not None]
        self.n_stored = sum(counts) if len(counts) == len(parts) else None
        if all(part.sample_shape == first.sample_shape for part in parts):
            self.sample_shape = first.sample_shape
        # Cubes of one width stack into one map.
        grids = [part.grid_shape for part in parts if part.grid_shape]
        if len(grids) == len(parts) and len({grid[1:] for grid in grids}) == 1:
            self.grid_shape = (sum(grid[0] for grid in grids), *grids[0][1:])
        if len(parts) == 1:
            self.georeference = first.georeference
        elif any(part.georeference for part in parts):
            lacks = f"a place on the earth, since it stacks the {len(parts):,} parts of {name}"
            self.georeference = {"tags": {}, "lacks": lacks}
        self.grain = max(part.grain for part in parts)
        self.read_overhead = max(part.read_overhead + piece_bytes(part) for part in parts)
        order = f"Read {len(parts):,} parts, from {first.name} to {parts[-1].name}."
        self.notes = (order, *first.notes)

    def _pieces(self, start: int, stop: int) -> list[Piece]:
        stop = min(stop, self.n_samples)
        first = int(np.searchsorted(self.starts, start, "right")) - 1
        pieces = []
        for i in range(first, int(np.searchsorted(self.starts, stop))):
            part, offset = self.parts[i], int(self.starts[i])
            pieces.append((part, max(0, start - offset), min(part.n_samples, stop - offset)))
        return pieces

    def read(self, start: int, stop: int) -> np.ndarray:
        return _join(self._pieces(start, stop), self.n_features, self.dtype)

    def read_sparse(self, start: int, stop: int) -> csr_array:
        pieces = [part.read_sparse(*span) for part, *span in self._pieces(start, stop)]
        if not pieces:
            return super().read_sparse(start, stop)
        dtype = np.float32 if self.dtype == np.float16 else self.dtype
        return vstack(pieces, format="csr", dtype=dtype)

    def readers(self, bounds: Bounds) -> list[Any]:
        """Each task carries only the parts that it reads."""
        return [partial(_join, self._pieces(*span), self.n_features, self.dtype) for span in bounds]

    def read_ids(self, start: int, stop: int) -> np.ndarray:
        if not self.has_ids or start >= stop:
            return super().read_ids(start, stop)
        return np.concatenate([part.read_ids(*span) for part, *span in self._pieces(start, stop)])

    def read_texts(self, start: int, stop: int) -> np.ndarray:
        return np.concatenate([part.read_texts(*span) for part, *span in self._pieces(start, stop)])

    def count_entries(self, start: int, stop: int) -> np.ndarray:
        pieces = self._pieces(start, stop)
        return np.concatenate([part.count_entries(*span) for part, *span in pieces])

    def read_weights(self, start: int, stop: int) -> np.ndarray:
        pieces = [part.read_weights(*span) for part, *span in self._pieces(start, stop)]
        return np.concatenate([np.empty(0), *pieces])


def piece_length(part: Source) -> int:
    """How many samples of a part are read at once: whole chunks, of about PIECE_BYTES."""
    grain_bytes = part.grain * part.n_features * part.dtype.itemsize
    return min(part.n_samples, part.grain * max(1, PIECE_BYTES // grain_bytes))


def piece_bytes(part: Source) -> int:
    return piece_length(part) * part.n_features * part.dtype.itemsize


def _join(pieces: list[Piece], n_features: int, dtype: np.dtype) -> np.ndarray:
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
