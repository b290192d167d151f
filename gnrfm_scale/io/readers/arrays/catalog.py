"""The named arrays of a group or file, and the choice of one."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.georeference import Georeference
from gnrfm_scale.io.ids import as_text
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.arrays.encoded import is_opaque_pair
from gnrfm_scale.io.readers.arrays.layout import (
    UNNAMED,
    Axes,
    is_real,
)
from gnrfm_scale.io.readers.arrays.stored import StoredArray

_LABEL_KEYS = ("labels", "y", "label", "class")


@dataclass(frozen=True)
class Grid:
    """Which axes of an array are pixels. This applies only if the pixels are the samples."""

    #: Those of its rows and columns, or the one axis that they were flattened to.
    axes: tuple[int, ...]
    georeference: Georeference | None
    #: Before it was flattened.
    shape: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Entry:
    """An array that has not been opened yet, since opening may mean copying."""

    shape: tuple[int, ...]
    dtype: np.dtype
    #: Takes the axis along which the array will be read.
    open: Callable[[int], StoredArray]
    #: For each axis, the key of the vector that names its positions, or the names themselves.
    axis_keys: tuple[str | tuple[str, ...] | None, ...] = ()
    axes: Axes = UNNAMED
    #: Those vectors are HDF5's dimension scales, so any `ids` or `feature_names` come first.
    has_scales: bool = False
    #: Why it cannot be the data, in words that follow its name.
    refusal: str = ""
    #: It goes with the data, as coordinates or a thumbnail do, and is read only if asked for.
    is_auxiliary: bool = False
    #: The keys of arrays that are auxiliary to this one.
    companions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Applies a raster's scales and offsets to the opened array, if it has any.
    scaled: Callable[[StoredArray], StoredArray] | None = None
    grid: Grid | None = None
    #: The type that its samples' ids had, in a store that keeps them as text.
    id_type: str | None = None

    @classmethod
    def of(cls, array: StoredArray) -> "Entry":
        return cls(array.shape, array.dtype, lambda _axis: array)

    @classmethod
    def unreadable(cls, place: str, refusal: str) -> "Entry":
        """An array that cannot be read is still listed, lest another be read in its place."""

        def refuse(_axis: int) -> NoReturn:
            raise InputError(f"{place} {refusal}.")

        return cls((), np.dtype("V1"), refuse, refusal=refusal)

    @property
    def n_long_axes(self) -> int:
        """MATLAB, for one, stores scalars and vectors with two axes."""
        return sum(size != 1 for size in self.shape)

    @property
    def is_matrix(self) -> bool:
        is_numeric = is_real(self.dtype) or is_opaque_pair(self.dtype)
        return self.n_long_axes > 1 and is_numeric and not self.refusal


#: A file that is one array has the single key "".
Catalog = Mapping[str, Entry]


def listing(names: Iterable[str], limit: int = 12) -> str:
    names = list(names)
    if len(names) <= limit:
        return ", ".join(names) or "nothing"
    return f"{', '.join(names[: limit - 1])}, … {names[-1]} ({len(names):,} in all)"


def catalog_labels(catalog: Catalog, name: str, key: str | None) -> Iterator[np.ndarray]:
    if key is not None:
        key = _known_key(catalog, name, key)
    elif "" in catalog:
        key = ""
    else:
        vectors = [k for k, entry in catalog.items() if entry.n_long_axes == 1]
        key = label_key(vectors, name, "array")
    entry = catalog[key]
    if entry.refusal and entry.dtype.kind == "V":
        raise InputError(f"{key or name} {entry.refusal}.")
    if entry.n_long_axes > 1 or not entry.shape or 0 in entry.shape:
        raise InputError(
            f"Labels are a vector, with one for each sample, but {key or name} has shape "
            f"{entry.shape}."
        )
    if entry.dtype.kind in "cV":
        raise InputError(f"Labels are numbers or text, but {key or name} holds {entry.dtype}.")
    vector = entry.open(int(np.argmax(entry.shape)))
    for doubt in vector.warnings:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    yield from (whole_labels(piece, key or name) for piece in vector.pieces())


def whole_labels(labels: np.ndarray, name: str) -> np.ndarray:
    if is_real(labels.dtype):
        return labels.astype(labels.dtype.newbyteorder("="))
    if ((texts := as_text(labels)) == "").any():
        raise InputError(f"Some labels in {name} are missing. Give one per sample.")
    return texts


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


def matrix_key(catalog: Catalog, name: str, key: str | None) -> tuple[str, list[str]]:
    """The key of the data, and warnings of what might have been the data but cannot be read."""
    if key is not None:
        return _known_key(catalog, name, key), []
    if "" in catalog:
        return "", []
    # Where axes have names, X is as likely to be a coordinate.
    usual = catalog.get("X")
    if usual and (usual.refusal or (len(usual.shape) > 1 and not usual.axes.names)):
        return "X", []
    entries = dict(catalog) | ({"X": usual} if usual else {})
    companions = {key for entry in entries.values() for key in entry.companions}
    main = {k: e for k, e in entries.items() if not e.is_auxiliary and k not in companions}
    if "X" in main and len(main["X"].shape) > 1:
        return "X", []
    matrices = {key: entry for key, entry in main.items() if entry.is_matrix}
    refused = [f"{key} in {name} {entry.refusal}." for key, entry in main.items() if entry.refusal]
    if len(matrices) == 1:
        lost = [(key, entry) for key, entry in main.items() if entry.refusal and not entry.shape]
        return next(iter(matrices)), [f"Ignored {k} in {name}, which {e.refusal}." for k, e in lost]
    choose = f"Choose one with {input_option('key')}"
    if matrices:
        raise InputError(f"{name} holds several arrays. {choose}: {_menu(matrices)}.")
    if others := {key: entry for key, entry in entries.items() if entry.is_matrix}:
        found = f"{name} holds only matrices that describe other data. {choose}: {_menu(others)}."
        raise InputError(" ".join([*refused[:1], found]))
    if len(entries) == 1 or usual:
        return ("X" if usual else next(iter(entries))), []
    found = f"{name} holds no 2-D array of real numbers. It holds {_menu(entries)}."
    raise InputError(" ".join([found, *refused[:1]]))


def _known_key(catalog: Catalog, name: str, key: str) -> str:
    if "" in catalog:
        raise InputError(f"{name} is a single array, so it has no {key!r}. Leave the key out.")
    if key.strip("/") not in catalog:
        raise InputError(f"{name} has no array {key!r}. It holds {_menu(catalog)}.")
    return key.strip("/")


def _menu(catalog: Catalog) -> str:
    return listing((f"{key} {entry.shape}" for key, entry in sorted(catalog.items())), limit=30)
