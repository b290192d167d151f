"""The samples in a catalog of arrays: one matrix, and the vectors that go with it."""

from functools import partial
from math import prod

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.metadata import Metadata
from gnrfm_scale.io.options import TABLE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import Catalog, Entry, catalog_labels, matrix_key
from gnrfm_scale.io.readers.arrays.doubts import doubts_about
from gnrfm_scale.io.readers.arrays.encoded import bfloat16, is_opaque_pair
from gnrfm_scale.io.readers.arrays.layout import GENES_BY_CELLS, Layout, check_real
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredArray, StoredSource
from gnrfm_scale.io.readers.purpose import applies_scales, decodes_coarsely, fitted_input
from gnrfm_scale.io.readers.side_vectors import side_keys, with_side_vectors, without_side_options
from gnrfm_scale.io.source import Source


def catalog_source(catalog: Catalog, name: str, options: ReadOptions, spool: Spool) -> Source:
    """The matrix with its names, and with any weights, texts and batches that lie beside it."""
    source = matrix_source(catalog, name, without_side_options(options))
    keys = side_keys(catalog, options, name)
    if key := keys.get("weight_column"):
        source = source.with_metadata(notes=(*source.notes, f"Weights are the vector {key}."))
    numbers_at = partial(catalog_labels, catalog, name)
    return with_side_vectors(source, keys, lambda key: catalog[key].open(0), numbers_at, spool)


def matrix_source(catalog: Catalog, name: str, options: ReadOptions) -> Source:
    """The matrix that `options.key` names or that is plainly the data, with its names."""
    options.refuse(TABLE_OPTIONS + TEXT_OPTIONS, f"{name}, which is not a table")
    key, doubts = matrix_key(catalog, name, options.key)
    entry = catalog[key]
    place = f"{key} in {name}" if key else name
    if entry.refusal:
        raise InputError(f"{place} {entry.refusal}.")
    if is_opaque_pair(entry.dtype):
        doubts += [f"{place} holds values of two bytes and no named type, read as bfloat16."]
    else:
        check_real(entry.dtype, place)
    folder = key[: key.rfind("/") + 1]
    axes = GENES_BY_CELLS if _has_barcode_per_column(catalog, entry, folder) else entry.axes
    layout = Layout.of(entry.shape, options, place, axes)

    def names_along(side: tuple[int, ...], usual: str, *others: str) -> StoredArray | None:
        """The first vector that has a name for each position along these axes."""
        length = prod(layout.shape[axis] for axis in side)
        own = [entry.axis_keys[i] for i in layout.spanning(side) if i < len(entry.axis_keys)]
        keys = [folder + usual, *own] if entry.has_scales else [*own, folder + usual]
        for candidate in filter(None, [*keys, *others]):
            vector = catalog.get(candidate) if isinstance(candidate, str) else _vector(candidate)
            if vector and vector.refusal and not vector.shape:
                doubts.append(f"Ignored {candidate} in {name}, which {vector.refusal}.")
            elif vector and vector.shape == (length,) and vector.dtype.kind != "V":
                return vector.open(0)
        return None

    ids = names_along(layout.sample_axes, "ids", f"{folder}barcodes")
    array = _open_matrix(entry, layout.axis, options)
    notes: tuple[str, ...] = ()
    if entry.scaled and applies_scales(options):
        array = entry.scaled(array)
        notes = ("Applied the bands' scales and offsets.",)
    elif entry.scaled:
        doubts.append(
            f"The scales and offsets of {place} are not applied, since the model or the job comes "
            "from a release that did not apply them. A new fit does."
        )
    feature_names = None
    if not layout.sample_shape and (names := names_along(layout.feature_axes, "feature_names")):
        doubts += names.warnings
        feature_names = _feature_names(names, options)
    grid = entry.grid if entry.grid and layout.ends_with(entry.grid.axes) else None
    metadata = Metadata(
        ids=ids,
        id_type=(ids.id_type() or entry.id_type) if ids else None,
        feature_names=feature_names,
        grid_shape=grid.shape if grid else None,
        georeference=grid.georeference if grid else None,
        notes=notes,
        warnings=(*(ids.warnings if ids else ()), *dict.fromkeys([*doubts, *entry.warnings])),
    )
    source = StoredSource(array, options, metadata, axes)
    choice = [f"Read the array {key}."] if key and options.key is None else []
    return source.with_messages(notes=choice, warnings=doubts_about(source))


def _has_barcode_per_column(catalog: Catalog, entry: Entry, folder: str) -> bool:
    """Whether the matrix is 10x's, with genes in rows and cells in columns."""
    if len(entry.shape) != 2 or not (barcodes := catalog.get(f"{folder}barcodes")):
        return False
    n_rows, n_columns = entry.shape
    return barcodes.shape == (n_columns,) and n_rows != n_columns


def _open_matrix(entry: Entry, axis: int, options: ReadOptions) -> StoredArray:
    array = entry.open(axis)
    if is_opaque_pair(entry.dtype):
        array = bfloat16(array)
    return array.coarsely_decoded() if decodes_coarsely(options) else array


def _vector(names: tuple[str, ...]) -> Entry:
    return Entry.of(MemoryArray(np.array(names)))


def _feature_names(vector: StoredArray, options: ReadOptions) -> tuple[str, ...]:
    """A model with no column roles may know them in an older spelling, such as times as offsets."""
    names = vector.all_texts()
    fit = fitted_input(options)
    wanted = set(fit.get("feature_names") or ())
    if "column_roles" in fit or wanted <= set(names):
        return names
    old_names = vector.coarsely_decoded().all_texts()
    return old_names if wanted <= set(old_names) else names
