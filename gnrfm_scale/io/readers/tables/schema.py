"""Settles, once, what each column of a table is for.

The options come first, then the columns of the fit if there was one, then the declared types, and
then the columns of plain numbers.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import CATEGORY_OPTIONS, ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.fitted import positions_of
from gnrfm_scale.io.readers.purpose import fitted_column, fitted_input
from gnrfm_scale.io.readers.tables.columns import Column, Vectors, find_column, shown_names
from gnrfm_scale.io.readers.tables.doubts import about_features, about_side_columns
from gnrfm_scale.io.readers.tables.roles import best_id_column, is_vector_name, side_roles

_EXCLUDE, _KEEP, _KEY = map(input_option, ("exclude_columns", "keep_columns", "key"))
#: Coordinates, colours and bounding boxes have at most this many numbers, and are no embeddings.
_BOX_WIDTH = 4
_SIDE_ROLES = {
    "weight_column": "weights",
    "text_column": "texts",
    "batch_column": "batches",
    "by_column": "to count by",
}


@dataclass
class Schema:
    #: Columns of numbers, or the one column of `vectors`.
    features: list[int]
    dtype: np.dtype = np.dtype(float)
    vectors: Vectors | None = None
    id_column: int | None = None
    weight_column: int | None = None
    feature_names: tuple[str, ...] = ()
    text_column: int | None = None
    #: By the option that names them.
    category_columns: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: The roles by column name, which a model stores so that `predict` reads tables alike.
    roles: dict[str, Any] = field(default_factory=dict)
    #: The name of the column for each of the options that has one.
    side_columns: dict[str, str] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return self.vectors.width if self.vectors else len(self.features)


class SchemaBuilder:
    def __init__(self, columns: list[Column], options: ReadOptions, table: str) -> None:
        self.columns = columns
        self.options = options
        self.table = table
        self.names = [column.name for column in columns]
        self.shown = shown_names(self.names)
        in_rows = options.samples_axis == "rows"
        self.fit = fitted_input(options) if in_rows else {}
        self.fitted_roles: Mapping[str, Any] = self.fit.get("column_roles") or {}
        #: Positions mean what they did in the fit only in a table of the same layout.
        self.has_fitted_layout = any(self.names) or len(columns) == self.fitted_roles.get(
            "n_columns"
        )

        self.kept = {find_column(self.names, name, table) for name in options.keep_columns}
        unneeded = dict.fromkeys(
            [self.fitted_roles.get("weights"), self.fit.get("weight_column")], "weights"
        )
        unneeded |= dict.fromkeys(
            [self.fitted_roles.get("texts"), self.fit.get("text_column")], "texts"
        )
        for option in CATEGORY_OPTIONS:
            names = [(self.fit.get("options") or {}).get(option), self.fit.get(option)]
            unneeded |= dict.fromkeys(names, _SIDE_ROLES[option])
        self.asked = {
            i: unneeded[n]
            for i, n in enumerate(self.shown)
            if self.has_fitted_layout and n in unneeded
        }
        for name in options.exclude_columns:
            self._assign(name, "as asked")
        self.id_column = self._assign(options.id_column, "as asked")
        sides = {it: self._assign(self._side_name(it), role) for it, role in _SIDE_ROLES.items()}
        self.sides = {option: i for option, i in sides.items() if i is not None}
        self.weight_column = sides["weight_column"]
        self.text_column = sides["text_column"]
        for i in self.kept:
            if i in self.asked or not columns[i].is_numeric:
                raise InputError(
                    f"Column {self.shown[i]} of {table} cannot be kept as a feature: it holds "
                    "text, or another option gives it another role."
                )
        self.free = [i for i in range(len(columns)) if i not in self.asked]
        self.roles = side_roles(columns, [i for i in self.free if i not in self.kept], in_rows)

    def _side_name(self, option: str) -> str | None:
        """As it is given, or as in the fit if the table has that column and it is not excluded."""
        if (given := getattr(self.options, option)) is not None:
            return given
        fitted = fitted_column(self.options, option)
        if not (self.has_fitted_layout and fitted in self.shown):
            return None
        return None if self.asked.get(self.shown.index(fitted)) == "as asked" else fitted

    def _assign(self, name: str | None, role: str) -> int | None:
        if name is None:
            return None
        self.asked[position := find_column(self.names, name, self.table)] = role
        return position

    def schema(self) -> Schema:
        columns = self.columns
        shown = self.shown
        # Vectors by their dotted path, with their column.
        found = {
            ".".join([shown[i], *v.path]): (i, v) for i in self.free for v in columns[i].vectors
        }
        key = self._asked_vectors(found)
        fitted: list[int] = []
        if key is None and self.fit:
            fitted = self._fitted_features()
        features = fitted or [i for i in self.free if i not in self.roles]
        if key is None and not fitted:
            key = self._best_vectors({name: v for name, (_, v) in found.items()}, features)
        vectors = None
        if key is not None:
            features = [found[key][0]]
            vectors = self._checked(found[key][1], key)

        unused = "beside the vectors" if vectors else "not in the fit"
        others = {i: self.roles.get(i, unused) for i in sorted(set(self.free) - set(features))}
        id_column = self.id_column
        if id_column is None:
            as_fitted = (i for i in others if shown[i] == self.fitted_roles.get("ids"))
            id_column = next(as_fitted, best_id_column(columns, others))
        left_out = {i: why for i, why in sorted((self.asked | others).items()) if i != id_column}
        omitted = listing(f"{shown[i]} ({why})" for i, why in left_out.items())
        if not features:
            raise InputError(
                f"{self.table} has no column of numbers to cluster. It has {listing(shown)}. Left "
                f"out: {omitted}."
            )
        for i in (i for i in features if columns[i].obstacle):
            raise InputError(
                f"Column {shown[i]} of {self.table} holds {columns[i].obstacle}, or leave it out "
                f"with {_EXCLUDE}."
            )

        dtype = vectors.dtype if vectors else np.result_type(*{columns[i].dtype for i in features})
        names = () if vectors else tuple(shown[i] for i in features)
        schema = Schema(
            features,
            dtype,
            vectors,
            id_column=id_column,
            weight_column=self.weight_column,
            text_column=self.text_column,
            category_columns={it: i for it, i in self.sides.items() if it in CATEGORY_OPTIONS},
            feature_names=names,
            side_columns={option: shown[i] for option, i in self.sides.items()},
        )
        schema.roles.update(
            n_columns=len(columns),
            vectors=key,
            ids=None if id_column is None else shown[id_column],
            left_out=[shown[i] for i in left_out],
        )
        for role, column in (("weights", self.weight_column), ("texts", self.text_column)):
            if column is not None:
                schema.roles[role] = shown[column]
        used = f"vectors in column {key}" if vectors else f"columns {listing(names)}"
        schema.notes = (f"Features are the {used}.",)
        if id_column is not None:
            schema.notes += (f"Ids are the column {shown[id_column]}.",)
        if left_out:
            schema.notes += (f"Left out: {omitted}.",)
        if fitted or (key and key == self.fitted_roles.get("vectors")):
            schema.feature_names = tuple(self.fit["feature_names"] or ())
            schema.warnings = tuple(self._doubts_of_fit(features, left_out))
        else:
            schema.warnings = tuple(self._doubts(schema, others))
        return schema

    def _asked_vectors(self, found: Mapping[str, Any]) -> str | None:
        """The vectors that `key` or the fit names. A unique start of their path is enough."""
        given = self.options.key
        if (key := self.fitted_roles.get("vectors") if given is None else str(given)) is None:
            return None
        # A list of one record is read as that record, so an index 0 in the path is dropped.
        path = re.sub(r"\[0\]|\.0(?=\.)", "", key)
        within = [name for name in found if name.startswith(f"{path}.")]
        if exact := [name for name in (key, path) if name in found]:
            return exact[0]
        if within:
            return self._best_vectors({name: found[name][1] for name in within}, [])
        if given is None:
            return None
        if "." not in key:
            name = self.shown[find_column(self.names, key, self.table)]
            if name in found:
                return name
        raise InputError(
            f"{_KEY} names a column of vectors. Those of {self.table} are: {listing(found)}."
        )

    def _best_vectors(self, found: dict[str, Vectors], plain: list[int]) -> str | None:
        """Choose the vectors to cluster, or None for the `plain` columns of numbers.

        A column of equally long lists wins. Other vectors have to outrank the plain columns.
        """
        best = [k for k, v in found.items() if v.form == "lists" and not (v.path or v.is_ragged)]
        rivals = {k: v for k, v in found.items() if not plain or self._outranks(k, v, plain)}
        if rivals and not best:
            ranks = {
                k: (not v.is_incidental, is_vector_name(k), v.width) for k, v in rivals.items()
            }
            best = [name for name in rivals if ranks[name] == max(ranks.values())]
            if rivals[best[0]].is_whole:  # They may be boxes or tokens, beside measurements.
                best += [k for k, v in rivals.items() if v.form == "text" and not v.is_whole]
        elif not best and len(plain) == 1 and not self.kept:
            for name in (k for k, v in found.items() if v.form == "text" and not v.is_incidental):
                self._checked(found[name], name)
                raise InputError(
                    f"{self.table} has one column of numbers, {self.shown[plain[0]]}, beside "
                    f"vectors written as text. Give {input_option('key', name)} to cluster "
                    f"the vectors, or name their column in {_EXCLUDE}."
                )
        if len(best) > 1:
            raise InputError(
                f"{self.table} has several columns of vectors. Choose one with {_KEY}: "
                f"{listing(best)}."
            )
        return best[0] if best else None

    def _outranks(self, name: str, vectors: Vectors, plain: list[int]) -> bool:
        """Whether these vectors are the data, and the plain numbers only go with them."""
        if vectors.is_incidental or vectors.width < len(plain):
            return False
        if vectors.form != "text":
            return vectors.width > len(plain)
        if self.kept:
            return False
        if is_vector_name(name):
            return True
        # Numbers written as text may as well be a picture, an outline or a bounding box.
        if vectors.obstacle or vectors.is_ragged or vectors.width <= max(len(plain), _BOX_WIDTH):
            return False
        are_counts = 2 * sum(self.columns[i].has_fractions for i in plain) <= len(plain)
        return are_counts or not vectors.is_whole

    def _checked(self, vectors: Vectors, name: str) -> Vectors:
        place = f"vectors in column {name} of {self.table}"
        self.options.refuse(("keep_columns", "samples_axis"), f"the {place}")
        if vectors.obstacle or not vectors.width:
            raise InputError(
                f"The {place} {vectors.obstacle or 'are empty'}. Save them as lists of numbers, "
                f"or leave the column out with {_EXCLUDE}."
            )
        return vectors

    def _fitted_features(self) -> list[int]:
        """The columns that match the features of the fit, or none if they cannot be matched."""
        wanted = self.fit["feature_names"]
        n_features = self.fit["n_features"]
        # A nameless column goes by its position, which may be the name of another.
        taken = {name for name in self.names if (wanted or [name]).count(name) == 1}
        free = [i for i in self.free if self.names[i] or self.shown[i] not in taken]
        shown = [self.shown[i] for i in free]
        numbered = [str(i) for i in range(n_features)]
        if not wanted and set(numbered) <= set(shown):  # pandas' default names
            wanted = numbered
        if not any(self.names):
            wanted = wanted if self.has_fitted_layout and set(wanted or ()) <= set(shown) else None
        elif all(map(str.isdecimal, wanted or ())) and not any(map(str.isdecimal, shown)):
            wanted = None
        if not wanted:
            free = [i for i in free if self.roles.get(i) != "index"]
            is_whole = len(free) == n_features and all(self.columns[i].is_numeric for i in free)
            return free if is_whole else []
        features = [free[i] for i in positions_of(wanted, shown, self.table)]
        for i in features:
            if not self.columns[i].is_numeric and any(self.columns[i].head):
                raise InputError(
                    f"Column {self.shown[i]} of {self.table} was a feature in the fit, but does "
                    "not hold numbers here."
                )
        return features

    def _doubts_of_fit(self, features: list[int], left_out: dict[int, str]) -> Iterator[str]:
        shown = self.shown
        names = set(self.fit["feature_names"] or ())
        numeric = {i for i in self.free if self.columns[i].is_numeric}
        if odd := [
            shown[i] for i in features if i in numeric & self.roles.keys() and shown[i] not in names
        ]:
            yield (
                f"No names tie {self.table} to the fit, so each column is a feature, even "
                f"{listing(odd)}. Settle it with {_EXCLUDE} or {_KEEP}."
            )
        known = set(self.fitted_roles.get("left_out", ()))
        if new := [shown[i] for i in left_out if i in numeric and shown[i] not in known]:
            yield f"Left out columns of {self.table} that the fit did not use: {listing(new)}."

    def _doubts(self, schema: Schema, others: dict[int, str]) -> Iterator[str]:
        if self.options.key is None:
            has_vectors = schema.vectors is not None
            yield from about_side_columns(
                self.columns, others, schema.id_column, has_vectors, self.table
            )
        unsettled = [] if schema.vectors else [i for i in schema.features if i not in self.kept]
        has_labels = self.options.exclude_columns or any("labels" in why for why in others.values())
        yield from about_features(self.columns, unsettled, bool(has_labels), self.table)
