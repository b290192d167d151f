"""The table of formats: how each is recognised, and what reads it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers import refusals
from gnrfm_scale.io.readers.arrays import zarr_store
from gnrfm_scale.io.readers.arrays.catalog import Catalog, catalog_labels, whole_labels
from gnrfm_scale.io.readers.arrays.envi import envi_catalog
from gnrfm_scale.io.readers.arrays.hdf5 import Hdf5Catalog, is_hdf5, open_hdf5
from gnrfm_scale.io.readers.arrays.numpy_files import npy_catalog, npz_catalog
from gnrfm_scale.io.readers.arrays.tensors import is_safetensors, safetensors_catalog
from gnrfm_scale.io.readers.arrays.tiff import TIFF_MARKS, tiff_catalog
from gnrfm_scale.io.readers.arrays.vectors import VECTOR_SUFFIXES, vectors_catalog
from gnrfm_scale.io.readers.catalog_source import catalog_source
from gnrfm_scale.io.readers.input_file import InputFile, is_zarr
from gnrfm_scale.io.readers.text import recognition
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.source import Source

Test = Callable[[InputFile], bool]

_LONG_MARKS = (b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF", b"MATLAB", b"PAR1", b"ARROW1")


@dataclass(frozen=True)
class ArrayFormat:
    """A format that holds one array, or several by name."""

    matches: Test
    catalog: Callable[[InputFile], Catalog]

    def read_source(self, file: InputFile) -> Source:
        return catalog_source(self.catalog(file), str(file.location), file.options, file.spool)

    def read_labels(self, file: InputFile, key: str | None) -> Iterator[np.ndarray]:
        return catalog_labels(self.catalog(file), str(file.location), key)


@dataclass(frozen=True)
class RowFormat:
    """A format that holds rows. Its module has the functions `read_source` and `read_labels`."""

    matches: Test
    #: It is imported on first use, since Arrow and scikit-learn are slow to load.
    module: str

    def reader(self) -> Any:
        return import_module(f"gnrfm_scale.io.readers.{self.module}")

    def read_source(self, file: InputFile) -> Source:
        return self.reader().read_source(self._content(file), file.options, file.spool)

    def read_labels(self, file: InputFile, key: str | None) -> Iterator[np.ndarray]:
        for labels in self.reader().read_labels(self._content(file), key):
            yield whole_labels(labels, key or str(file.location))

    def _content(self, file: InputFile) -> Location | Lines:
        return file.lines if self.module.startswith("text.") else file.location


@dataclass(frozen=True)
class Refusal:
    """Formats that cannot be read. `reason` is a function of refusals.py."""

    reason: Callable[[InputFile], str | None]


def _may_be_raw(file: InputFile) -> bool:
    """Raw values may start with any bytes, so only a long magic number rules them out."""
    return not file.start.startswith(_LONG_MARKS)


def _is_matlab(file: InputFile) -> bool:
    # Version 4 has no magic number.
    is_named = file.location.path.lower().endswith(".mat") and not file.is_zip
    return file.start.startswith(b"MATLAB 5.0") or (is_named and b"\0" in file.start)


def _open_envi(file: InputFile) -> Catalog:
    assert file.envi_files
    return envi_catalog(*file.envi_files)


def _open_hdf5(file: InputFile) -> Catalog:
    root = file.stack.enter_context(open_hdf5(file.location))
    return Hdf5Catalog(file.location, root, file.spool)


def _open_matlab(file: InputFile) -> Catalog:
    from gnrfm_scale.io.readers.arrays.matlab import matlab_catalog

    return matlab_catalog(file.stream, str(file.location), file.spool)


# A user who names the header knows that the file is a table.
_TEXT_TABLE = RowFormat(lambda file: file.options.header_line is not None, "text.table")
LIBSVM = RowFormat(
    lambda file: file.options.delimiter is None and recognition.is_libsvm(file.lines),
    "text.libsvm",
)

#: The first entry that matches a file decides. A file that matches none is a text table.
FORMATS: tuple[ArrayFormat | RowFormat | Refusal, ...] = (
    ArrayFormat(
        lambda file: is_zarr(file.location),
        lambda file: zarr_store.open_folder(file.location, file.spool),
    ),
    ArrayFormat(
        lambda file: _may_be_raw(file) and file.suffix in VECTOR_SUFFIXES,
        lambda file: vectors_catalog(file.location, file.stream, file.suffix),
    ),
    ArrayFormat(
        lambda file: file.start.startswith(TIFF_MARKS),
        lambda file: tiff_catalog(file.location, file.stream, file.spool),
    ),
    ArrayFormat(
        lambda file: _may_be_raw(file) and is_safetensors(file.start),
        lambda file: safetensors_catalog(file.location, file.stream),
    ),
    ArrayFormat(lambda file: _may_be_raw(file) and file.envi_files is not None, _open_envi),
    Refusal(refusals.other_array),
    ArrayFormat(
        lambda file: file.start.startswith(b"\x93NUMPY"),
        lambda file: npy_catalog(file.location, file.stream),
    ),
    ArrayFormat(
        lambda file: file.zipped_zarr is not None,
        lambda file: zarr_store.open_zip(file.location, file.zipped_zarr or "", file.spool),
    ),
    ArrayFormat(
        lambda file: bool(file.zipped_arrays),
        lambda file: npz_catalog(file.location, file.archive, file.zipped_arrays, file.spool),
    ),
    Refusal(refusals.other_archive),
    ArrayFormat(lambda file: is_hdf5(file.location, file.stream, file.start), _open_hdf5),
    ArrayFormat(_is_matlab, _open_matlab),
    RowFormat(
        lambda file: file.start.startswith(b"PAR1") and b"\0" in file.start, "tables.parquet"
    ),
    RowFormat(
        lambda file: file.start.startswith((b"ARROW1\0\0", b"\xff\xff\xff\xff")), "tables.ipc"
    ),
    Refusal(refusals.other_table),
    # All that is left is text, perhaps compressed.
    _TEXT_TABLE,
    RowFormat(lambda file: recognition.is_matrix_market(file.lines), "text.matrix_market"),
    Refusal(refusals.other_text),
    RowFormat(lambda file: recognition.is_named_json_lines(file.lines), "text.json_lines"),
    LIBSVM,
    RowFormat(lambda file: recognition.is_json_lines(file.lines), "text.json_lines"),
    Refusal(refusals.json_document),
)


def format_of(file: InputFile) -> ArrayFormat | RowFormat:
    for entry in FORMATS:
        if isinstance(entry, Refusal):
            if reason := entry.reason(file):
                raise InputError(f"{file.location} {reason}.")
        elif entry.matches(file):
            return entry
    return _TEXT_TABLE
