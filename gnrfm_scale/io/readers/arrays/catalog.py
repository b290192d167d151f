"""The named arrays of a group or file, and the choice of one."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.options import TABLE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.layout import Layout, check_real, is_real
from gnrfm_scale.io.readers.arrays.stored import StoredArray, StoredSource, as_text
from gnrfm_scale.io.source import Source

_TALL_CHUNK_BYTES = 2**29
_LABEL_KEYS = ("labels", "y", "label", "class")


@dataclass(frozen=True)
class Entry:
    """An array that has not been opened yet, since opening may mean copying."""

    shape: tuple[int, ...]
    dtype: np.dtype
    #: Takes the axis along which the array will be read.
    open: Callable[[int], StoredArray]
    #: For each axis, the key of the vector that names its positions.
    axis_keys: tuple[str | None, ...] = ()

    @classmethod
    def of(cls, array: StoredArray) -> "Entry":
        return cls(array.shape, array.dtype, lambda _axis: array)

    @property
    def n_long_axes(self) -> int:
        """MATLAB, for one, stores scalars and vectors with two axes."""
        return sum(size != 1 for size in self.shape)


#: A file that is one array has the single key "".
Catalog = Mapping[str, Entry]


def listing(names: Iterable[str], limit: int = 12) -> str:
    names = list(names)
    if len(names) <= limit:
        return ", ".join(names) or "nothing"
    return f"{', '.join(names[: limit - 1])}, … {names[-1]} ({len(names):,} in all)"


def catalog_source(catalog: Catalog, name: str, options: ReadOptions) -> Source:
    options.refuse(TABLE_OPTIONS + TEXT_OPTIONS, f"{name}, which is not a table")
    key = _matrix_key(catalog, name, options.key)
    entry, place = catalog[key], f"{key} in {name}" if key else name
    check_real(entry.dtype, place)
    layout = Layout.of(entry.shape, options, place)

    def names_along(axis: int, fallback: str, length: int) -> StoredArray | None:
        sibling = key[: key.rfind("/") + 1] + fallback
        for candidate in (*entry.axis_keys[axis : axis + 1], sibling):
            vector = catalog.get(candidate) if candidate else None
            if vector and vector.shape == (length,) and vector.dtype.kind != "V":
                return vector.open(0)
        return None

    ids = names_along(layout.axis, "ids", layout.n_samples)
    source = StoredSource(entry.open(layout.axis), options, ids)
    if len(entry.shape) == 2:
        names = names_along(1 - layout.axis, "feature_names", layout.n_features)
        if names is not None:
            source.feature_names = tuple(as_text(names.slab(0, 0, layout.n_features)).tolist())
    chunk_bytes = source.grain * source.n_features * source.dtype.itemsize
    if source.grain > 1 and chunk_bytes > _TALL_CHUNK_BYTES:
        warnings.warn(
            f"Each chunk of {place} spans {source.grain:,} samples, so reading a smaller block "
            "decodes much that it does not need. If the job is slow, run convert on it first.",
            DataWarning,
            stacklevel=2,
        )
    if key and options.key is None:
        source.notes = (f"Read the array {key}.", *source.notes)
    return source


def catalog_labels(catalog: Catalog, name: str, key: str | None) -> Iterator[np.ndarray]:
    if key is not None:
        key = _known_key(catalog, name, key)
    elif "" in catalog:
        key = ""
    else:
        vectors = [k for k, entry in catalog.items() if entry.n_long_axes == 1]
        key = label_key(vectors, name, "array")
    entry = catalog[key]
    if entry.n_long_axes > 1 or not entry.shape or 0 in entry.shape:
        raise InputError(
            f"Labels are a vector, with one for each sample, but {key or name} has shape "
            f"{entry.shape}."
        )
    if entry.dtype.kind in "cV":
        raise InputError(f"Labels are numbers or text, but {key or name} holds {entry.dtype}.")
    for piece in entry.open(int(np.argmax(entry.shape))).pieces():
        yield (
            piece.astype(piece.dtype.newbyteorder("=")) if is_real(piece.dtype) else as_text(piece)
        )


def label_key(candidates: list[str], name: str, kind: str) -> str:
    if len(candidates) == 1:
        return candidates[0]
    for usual in _LABEL_KEYS:
        matches = [key for key in candidates if key.rpartition("/")[2].lower() == usual]
        if usual in matches:
            return usual
        if len(matches) == 1:
            return matches[0]
    if not candidates:
        raise InputError(f"There is no vector of labels in {name}.")
    raise InputError(f"Name the {kind} of {name} that holds the labels: {listing(candidates)}.")


def _matrix_key(catalog: Catalog, name: str, key: str | None) -> str:
    if key is not None:
        return _known_key(catalog, name, key)
    for usual in ("", "X"):
        if usual in catalog:
            return usual
    entries = dict(catalog)
    matrices = {k: e for k, e in entries.items() if e.n_long_axes > 1 and is_real(e.dtype)}
    if len(matrices or entries) == 1:
        return next(iter(matrices or entries))
    if matrices:
        raise InputError(f"{name} holds several arrays. Choose one with --key: {_menu(matrices)}.")
    raise InputError(f"{name} holds no 2-D array of real numbers. It holds {_menu(entries)}.")


def _known_key(catalog: Catalog, name: str, key: str) -> str:
    if "" in catalog:
        raise InputError(f"{name} is a single array, so it has no {key!r}. Leave the key out.")
    if key.strip("/") not in catalog:
        raise InputError(f"{name} has no array {key!r}. It holds {_menu(catalog)}.")
    return key.strip("/")


def _menu(catalog: Catalog) -> str:
    return listing((f"{key} {entry.shape}" for key, entry in sorted(catalog.items())), limit=30)
