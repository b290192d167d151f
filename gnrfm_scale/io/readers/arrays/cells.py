"""The conventions of single-cell files: AnnData's elements, 10x's matrix and loom.

anndata can only read an element whole, and needs pandas, so the tests hold these to its reader.
"""

from dataclasses import replace
from posixpath import basename, dirname, join
from typing import TYPE_CHECKING, Any

import numpy as np

from gnrfm_scale.io.readers.arrays.catalog import Entry, listing
from gnrfm_scale.io.readers.arrays.cf import text_attribute
from gnrfm_scale.io.readers.arrays.encoded import Categorical, Columns, Field, Masked
from gnrfm_scale.io.readers.arrays.layout import Axes, is_real
from gnrfm_scale.io.readers.arrays.sparse import sparse_entry
from gnrfm_scale.io.readers.arrays.stored import as_text, plain_type

if TYPE_CHECKING:
    from gnrfm_scale.io.readers.arrays.hierarchy import Hierarchy

_SPARSE_PARTS = ("data", "indices", "indptr")
_GENES_BY_CELLS = Axes(("gene", "cell"), samples=(1,))
#: The tables that name the axes of each section of an AnnData.
_ANNDATA_TABLES = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "raw": ("obs", "raw/var"),
    "raw.X": ("obs", "raw.var"),
    "obsm": ("obs",),
    "obsp": ("obs", "obs"),
    "varm": ("var",),
    "varp": ("var", "var"),
    "uns": (),
}


def group_entry(tree: "Hierarchy", group: Any, key: str) -> Entry | None:
    attributes, place = group.attrs, tree.place(key)
    encoding = text_attribute(attributes, "encoding-type")
    encoding = encoding or text_attribute(attributes, "h5sparse_format")
    if encoding[:3] in ("csr", "csc"):
        parts = [tree.part(key, name) for name in _SPARSE_PARTS]
        shape = attributes.get("shape", attributes.get("h5sparse_shape"))
        return sparse_entry(parts, shape, int("csc" in encoding), place, tree.spool)
    if encoding == "categorical":
        return _categorical(tree.part(key, "codes"), tree.part(key, "categories"))
    if encoding.startswith("nullable"):
        values, mask = tree.part(key, "values"), tree.part(key, "mask")
        dtype = plain_type(values, is_masked=True)
        return Entry(values.shape, dtype, lambda _: Masked(values.open(0), mask.open(0)))
    if encoding == "awkward-array":
        return Entry.unreadable(place, "is an awkward array, whose rows may differ in length")
    if encoding == "dataframe" and basename(dirname(key)) in ("obsm", "varm"):
        return _frame(tree, group, key)
    if not encoding and all(
        tree.find(join(key, name)) is not None for name in ("barcodes", "shape")
    ):
        return _tenx(tree, key)
    return None


def field_entry(tree: "Hierarchy", key: str) -> Entry | None:
    """Before version 0.7, AnnData kept each table as one vector of records."""
    table, field = dirname(key), basename(key)
    node: Any = tree.find(table) if table else None
    if field not in (getattr(getattr(node, "dtype", None), "names", None) or ()):
        return None
    records, kind = tree[table], node.dtype[field]
    return Entry((*records.shape, *kind.shape), kind.base, lambda _: Field(records.open(0), field))


def described(tree: "Hierarchy", key: str, node: Any, entry: Entry) -> Entry:
    """The entry with what the file around it says: names for its axes or its codes."""
    if len(entry.shape) == 1 and entry.dtype.kind in "iu":
        categories = _old_categories(tree, key, node)
        return _categorical(entry, categories) if categories else entry
    if len(entry.shape) < 2 or not key:
        return entry
    # MuData keeps an AnnData for each modality.
    words = key.split("/")
    n_outer = 2 if words[0] == "mod" and len(words) > 2 else 0
    outer, section = "/".join(words[:n_outer]), words[n_outer]
    if section in _ANNDATA_TABLES and tree.find(join(outer, "obs")) is not None:
        keys = tuple(_index_key(tree, join(outer, table)) for table in _ANNDATA_TABLES[section])
        return replace(
            entry,
            axis_keys=keys + entry.axis_keys[len(keys) :],
            is_auxiliary=section in ("obsp", "varm", "varp", "uns"),
        )
    if section in ("matrix", "layers", "col_attrs", "row_attrs") and _is_loom(tree):
        if section.endswith("attrs"):
            cells = _first(tree, "col_attrs", "CellID", "obs_names")
            return replace(entry, axis_keys=(cells,) * (section == "col_attrs"), is_auxiliary=True)
        genes = _first(tree, "row_attrs", "Gene", "var_names", "gene_names", "Accession")
        cells = _first(tree, "col_attrs", "CellID", "obs_names", "cell_names", "cell_id")
        return replace(
            entry, axis_keys=(genes, cells), axes=_GENES_BY_CELLS, is_auxiliary=key != "matrix"
        )
    return entry


def _is_loom(tree: "Hierarchy") -> bool:
    return hasattr(tree.find("matrix"), "shape") and tree.find("col_attrs") is not None


def _first(tree: "Hierarchy", group: str, *names: str) -> str | None:
    return next((join(group, name) for name in names if join(group, name) in tree), None)


def _index_key(tree: "Hierarchy", table: str) -> str | None:
    node = tree.find(table)
    if node is None:
        return None
    if fields := getattr(getattr(node, "dtype", None), "names", None):
        return join(table, fields[0])
    index = text_attribute(node.attrs, "_index")
    return join(table, index) if index else None


def _categorical(codes: Entry, names: Entry) -> Entry:
    return Entry(codes.shape, np.dtype(str), lambda _: Categorical(codes.open(0), names.open(0)))


def _old_categories(tree: "Hierarchy", key: str, node: Any) -> Entry | None:
    """Where AnnData 0.6 and 0.7 kept the categories of a column."""
    if node is None:
        return tree.get(f"uns/{basename(key)}_categories")
    if "categories" in node.attrs:
        return tree.get(join(dirname(key), "__categories", basename(key)))
    return None


def _frame(tree: "Hierarchy", group: Any, key: str) -> Entry | None:
    """A table of numbers is a matrix. Any other is only its columns."""
    names = tuple(as_text(group.attrs.get("column-order", ())).tolist())
    columns = [tree.part(key, name) for name in names]
    if not columns or not all(is_real(column.dtype) for column in columns):
        return None
    return Entry(
        (*columns[0].shape, len(columns)),
        np.result_type(*{column.dtype for column in columns}),
        lambda _axis: Columns([column.open(0) for column in columns], tree.place(key)),
        (None, names),
    )


def _tenx(tree: "Hierarchy", key: str) -> Entry:
    """Cell Ranger's matrix of genes by cells, compressed by cell."""
    parts = [tree.part(key, name) for name in _SPARSE_PARTS]
    shape = tuple(tree.part(key, "shape").open(0).slab(0, 0, 2))
    genes = _first(tree, key, "features/name", "gene_names", "features/id", "genes")
    doubts = []
    if types := tree.get(join(key, "features/feature_type")):
        kinds = np.unique(types.open(0).texts(0, types.shape[0])).tolist()
        if len(kinds) > 1:
            doubts = [f"{tree.place(key)} mixes types of features, all used: {listing(kinds)}."]
    return replace(
        sparse_entry(parts, shape, 1, tree.place(key), tree.spool),
        axis_keys=(genes, join(key, "barcodes")),
        axes=_GENES_BY_CELLS,
        warnings=tuple(doubts),
    )
