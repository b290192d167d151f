"""The conventions of single-cell files: AnnData's elements, 10x's matrix and loom.

anndata can only read an element whole, and needs pandas, so the tests hold these to its reader.
"""

from dataclasses import replace
from posixpath import basename, dirname, join
from typing import Any

import numpy as np

from gnrfm_scale.io.ids import as_text
from gnrfm_scale.io.readers.arrays.catalog import Entry, listing
from gnrfm_scale.io.readers.arrays.cf import text_attribute
from gnrfm_scale.io.readers.arrays.encoded import Columns, Field, Masked, categorical
from gnrfm_scale.io.readers.arrays.groups import GroupCatalog, Unreadable
from gnrfm_scale.io.readers.arrays.layout import GENES_BY_CELLS, is_real
from gnrfm_scale.io.readers.arrays.sparse import sparse_entry
from gnrfm_scale.io.readers.arrays.stored import plain_type

#: The latest version of each kind of AnnData's groups that is understood here.
_VERSIONS = {"dataframe": "0.3.0", "dict": "0.2.0", "categorical": "0.2.0"} | dict.fromkeys(
    ("anndata", "MuData", "raw", "csr_matrix", "csc_matrix", "nullable"), "0.1.0"
)
#: Groups whose members are numbered: the attribute or array with their names, and their prefix.
_NUMBERED = {
    ("dataframe", "0.3.0"): ("df:columns", "columns", "column"),
    ("dict", "0.2.0"): ("dict:keys", "keys", "item"),
}
#: The tables that name the axes of each section of an AnnData.
_TABLES = {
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


def encoding_of(node: Any) -> tuple[str, str]:
    attributes = getattr(node, "attrs", {})
    kind = text_attribute(attributes, "encoding-type")
    return kind, text_attribute(attributes, "encoding-version")


class SingleCellCatalog(GroupCatalog):
    """A group in which those conventions are applied wherever it declares them."""

    def aliases(self, group: Any, key: str) -> dict[str, str]:
        if encoding_of(group) not in _NUMBERED:
            return {}
        attribute, array, prefix = _NUMBERED[encoding_of(group)]
        names = group.attrs.get(attribute)
        if names is None:
            names = self.part(key, array).open(0).all_texts()
        names = as_text(names).tolist()
        if (index := group.attrs.get("df:index")) is not None:
            names[index] = "_index"
        return {name: f"{prefix}_{i}" for i, name in enumerate(names)}

    def entry(self, node: Any, key: str) -> Entry | None:
        entry = self._field(key) if node is None else super().entry(node, key)
        if entry and len(entry.shape) == 1 and entry.dtype.kind in "iu":
            categories = self._old_categories(node, key)
            return _categorical(entry, categories) if categories else entry
        return self._described(entry, key) if entry and len(entry.shape) > 1 else entry

    def group_entry(self, group: Any, key: str) -> Entry | None:
        attributes = group.attrs
        kind, version = encoding_of(group)
        if key and version and version > _VERSIONS.get(kind.partition("-")[0], ""):
            raise Unreadable(f"is in AnnData's layout {kind} {version}, which cannot be read")
        kind = kind or text_attribute(attributes, "h5sparse_format")
        if kind[:3] in ("csr", "csc"):
            shape = attributes.get("shape", attributes.get("h5sparse_shape"))
            return self.sparse(key, shape, int("csc" in kind))
        if kind == "categorical":
            return _categorical(self.part(key, "codes"), self.part(key, "categories"))
        if kind.startswith("nullable"):
            values = self.part(key, "values")
            mask = self.part(key, "mask")
            dtype = plain_type(values, is_masked=True)
            return Entry(values.shape, dtype, lambda _: Masked(values.open(0), mask.open(0)))
        if kind == "dataframe" and basename(dirname(key)) in ("obsm", "varm"):
            return self._frame(group, key)
        # 10x's matrix is recognised even if it lacks one array, so that the error can name it.

        def has_vector(name: str) -> bool:
            return len(getattr(self.find(join(key, name)), "shape", ())) == 1

        is_named = not kind and has_vector("barcodes") and has_vector("shape")
        is_tenx = is_named and sum(map(has_vector, ("data", "indices", "indptr"))) >= 2
        return self._tenx(key) if is_tenx else None

    def sparse(
        self, key: str, shape: Any, axis: int, parts: tuple[str, str] = ("indices", "indptr")
    ) -> Entry:
        entries = [self.part(key, name) for name in ("data", *parts)]
        return sparse_entry(entries, shape, axis, self.place(key), self.spool)

    def _field(self, key: str) -> Entry | None:
        """Before version 0.7, AnnData kept each table as one vector of records."""
        table = dirname(key)
        field = basename(key)
        if not table or field not in _fields(self.find(table)):
            return None
        records = self[table]
        kind = records.dtype[field]
        shape = (*records.shape, *kind.shape)
        return Entry(shape, kind.base, lambda _: Field(records.open(0), field))

    def _old_categories(self, node: Any, key: str) -> Entry | None:
        """Where AnnData 0.6 and 0.7 kept the categories of a column."""
        if node is None:
            return self.get(f"uns/{basename(key)}_categories")
        if "categories" in node.attrs:
            return self.get(join(dirname(key), "__categories", basename(key)))
        return None

    def _frame(self, group: Any, key: str) -> Entry | None:
        """A table of numbers is a matrix. Any other is only its columns."""
        names = as_text(group.attrs.get("column-order", ())).tolist()
        names = names or [name for name in self.renamed(key) if name != "_index"]
        columns = [self.part(key, name) for name in names]
        if not columns or not all(is_real(column.dtype) for column in columns):
            return None
        return Entry(
            (*columns[0].shape, len(columns)),
            np.result_type(*{column.dtype for column in columns}),
            lambda _axis: Columns([column.open(0) for column in columns], self.place(key)),
            (None, tuple(names)),
        )

    def _tenx(self, key: str) -> Entry:
        """Cell Ranger's matrix of genes by cells, compressed by cell, or its transpose."""
        shape = self.part(key, "shape").open(0).slab(0, 0, 2).tolist()
        if self.part(key, "indptr").shape != (shape[1] + 1,):
            shape.reverse()
        genes = self._first(key, "features/name", "gene_names", "features/id", "genes")
        types = self.get(join(key, "features/feature_type"))
        return replace(
            self.sparse(key, shape, 1),
            axis_keys=(genes, join(key, "barcodes")),
            axes=GENES_BY_CELLS,
            warnings=mixed_types(types.open(0).all_texts() if types else (), self.place(key)),
        )

    def _described(self, entry: Entry, key: str) -> Entry:
        """A matrix with the names that the file around it gives to its axes."""
        words = key.split("/")
        # An AnnData may lie anywhere in a larger store, as MuData's modalities do.
        for depth, section in enumerate(words):
            outer = "/".join(words[:depth])
            if section in _TABLES and self.find(join(outer, "obs")) is not None:
                keys = tuple(self._index_key(join(outer, table)) for table in _TABLES[section])
                return replace(
                    entry,
                    axis_keys=keys + entry.axis_keys[len(keys) :],
                    is_auxiliary=section in ("obsp", "varm", "varp", "uns"),
                )
        is_looms = words[0] in ("matrix", "layers", "col_attrs", "row_attrs")
        if is_looms and hasattr(self.find("matrix"), "shape") and self.is_group("col_attrs"):
            genes = self._first("row_attrs", "Gene", "var_names", "gene_names", "Accession")
            cells = self._first("col_attrs", "CellID", "obs_names", "cell_names", "cell_id")
            entry = replace(entry, is_auxiliary=key != "matrix")
            if words[0].endswith("attrs"):
                return replace(entry, axis_keys=(cells,) if words[0] == "col_attrs" else ())
            return replace(entry, axis_keys=(genes, cells), axes=GENES_BY_CELLS)
        return entry

    def _index_key(self, table: str) -> str:
        """The key of a table's index, or else of the table, so that an unreadable one warns."""
        node = self.find(table)
        if fields := _fields(node):
            return join(table, fields[0])
        if "_index" in self.renamed(table):
            return join(table, "_index")
        index = text_attribute(getattr(node, "attrs", {}), "_index")
        if index:
            return join(table, index)
        return table if self.is_group(table) else ""

    def _first(self, group: str, *names: str) -> str | None:
        return next((join(group, name) for name in names if join(group, name) in self), None)


def mixed_types(types: Any, place: object) -> tuple[str, ...]:
    """A warning if 10x's features are of several types, such as genes and antibodies."""
    kinds = sorted(set(types))
    if len(kinds) <= 1:
        return ()
    return (f"{place} mixes types of features, all used: {listing(kinds)}.",)


def _fields(node: Any) -> tuple[str, ...]:
    return getattr(getattr(node, "dtype", None), "names", None) or ()


def _categorical(codes: Entry, names: Entry) -> Entry:
    return Entry(codes.shape, np.dtype(str), lambda _: categorical(codes.open(0), names.open(0)))
