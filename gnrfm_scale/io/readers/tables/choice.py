"""Which columns of a table are features, which names the samples, and which are left out."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.fitted import positions_of
from gnrfm_scale.io.readers.purpose import fitted_input
from gnrfm_scale.io.readers.tables.columns import Column, Vectors, find_column, shown_names
from gnrfm_scale.io.readers.tables.roles import (
    best_id_column,
    guess_roles,
    holds_triples,
    is_role_name,
    suspects,
)

_ASKED, _SIDE, _UNFITTED = "as asked", "beside the vectors", "not in the fit"
_WEIGHTS = "weights"
_EXCLUDE, _KEEP, _KEY = map(input_option, ("exclude_columns", "keep_columns", "key"))


@dataclass(frozen=True)
class Choice:
    #: Columns of numbers, or the one column of `vectors`.
    features: list[int]
    feature_names: tuple[str, ...] = ()
    id_column: int | None = None
    vectors: Vectors | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    roles: dict[str, Any] = field(default_factory=dict)
    weight_column: int | None = None

    @property
    def width(self) -> int:
        return self.vectors.width if self.vectors else len(self.features)


def choose_columns(columns: list[Column], options: ReadOptions, table: str) -> Choice:
    return _Chooser(columns, options, table).choice()


class _Chooser:
    """The options come first, then the columns of the fit if there was one, then guesses."""

    def __init__(self, columns: list[Column], options: ReadOptions, table: str) -> None:
        self.columns, self.options, self.table = columns, options, table
        self.names = [column.name for column in columns]
        self.shown = shown_names(self.names)
        self.in_rows = options.samples_axis == "rows"
        self.fit = fitted_input(options) if self.in_rows else {}
        self.fitted_roles = self.fit.get("column_roles") or {}
        self.kept = set(map(self._find, options.keep_columns))
        self.left_out = dict.fromkeys(map(self._find, options.exclude_columns), _ASKED)
        fitted = set(self.fit.get("feature_names") or ())
        self.weight_column = None
        if options.weight_column is not None:
            options.refuse(("samples_axis",), f"a table with {input_option('weight_column')}")
            self.weight_column = self._find(options.weight_column)
            self.left_out[self.weight_column] = _WEIGHTS
        # A nameless column is that of the fit only in a table of the same layout.
        is_alike = any(self.names) or len(columns) == self.fitted_roles.get("n_columns")
        unneeded = {self.fitted_roles.get("weights"), self.fit.get("weight_column")} - fitted
        self.left_out |= {
            i: _WEIGHTS for i, n in enumerate(self.shown) if is_alike and n in unneeded
        }
        index = [i for i, c in enumerate(columns) if c.is_index and c.name not in fitted]
        index = [i for i in index if i not in self.left_out]
        self.id_column = index[0] if len(index) == 1 and index[0] not in self.kept else None
        if options.id_column is not None:
            self.id_column = self._find(options.id_column)
        for i in self.kept:
            if i in self.left_out or i == self.id_column or not columns[i].is_numeric:
                raise InputError(
                    f"Column {self.shown[i]} of {table} cannot be kept as a feature: it holds "
                    "text, or another option gives it another role."
                )
        self.free = [i for i in range(len(columns)) if i not in self.left_out]
        if self.id_column in self.free:
            self.free.remove(self.id_column)

    def choice(self) -> Choice:
        columns, shown = self.columns, self.shown
        roles = guess_roles(columns, [i for i in self.free if i not in self.kept], self.in_rows)
        fitted = self._fitted_features()
        features = fitted or self._vector_column(roles) or [i for i in self.free if i not in roles]
        vectors = self._checked_vectors(features)
        used = set(features)
        roles = {i: role for i, role in roles.items() if i not in used}
        id_column = self._id_column(roles, used)
        others = [i for i in self.free if i not in used and i != id_column]
        left_out = self.left_out | {
            i: roles.get(i, _SIDE if vectors else _UNFITTED) for i in others
        }
        omitted = listing(f"{shown[i]} ({why})" for i, why in sorted(left_out.items()))
        if not features:
            raise InputError(
                f"{self.table} has no column of numbers to cluster. It has {listing(shown)}. Left "
                f"out: {omitted}."
            )

        names = tuple(shown[i] for i in features)
        notes = [
            f"Features are the {'vectors in column' if vectors else 'columns'} {listing(names)}."
        ]
        if id_column is not None:
            notes.append(f"Ids are the column {shown[id_column]}.")
        if left_out:
            notes.append(f"Left out: {omitted}.")
        if fitted:
            doubts = self._unfitted(features, others)
        else:
            doubts = self._doubts(features, id_column, roles | left_out, vectors)
        record = {
            "n_columns": len(columns),
            "vectors": names[0] if vectors else None,
            "ids": None if id_column is None else shown[id_column],
            "left_out": [shown[i] for i in left_out],
        }
        if self.weight_column is not None:
            record["weights"] = shown[self.weight_column]
        if fitted or vectors:
            names = () if vectors else tuple(self.fit["feature_names"] or ())
        said = tuple(notes), tuple(doubts)
        return Choice(features, names, id_column, vectors, *said, record, self.weight_column)

    def _find(self, name: str) -> int:
        return find_column(self.names, name, self.table)

    def _fitted_features(self) -> list[int]:
        """Empty if there was no fit, or if nothing ties these columns to it."""
        if not self.fit or self.options.key is not None:
            return []
        free, n_features = self.free, self.fit["n_features"]
        wanted = self.fit["feature_names"]
        # A nameless column goes by its position, which may be the name of another.
        taken = {name for name in self.names if (wanted or [name]).count(name) == 1}
        free = [i for i in free if self.names[i] or self.shown[i] not in taken]
        shown = [self.shown[i] for i in free]
        if vectors := self.fitted_roles.get("vectors"):
            found = [i for i in free if self.shown[i] == vectors and self.columns[i].vectors]
            if found:
                return found[:1]
        numbered = [str(i) for i in range(n_features)]
        if not wanted and set(numbered) <= set(shown):  # pandas' default names
            wanted = numbered
        if not any(self.names):
            # Positions mean the same only in a table of the same layout.
            is_alike = len(self.columns) == self.fitted_roles.get("n_columns")
            if not is_alike or not set(wanted or ()) <= set(shown):
                wanted = None
        elif wanted and all(map(str.isdecimal, wanted)) and not any(map(str.isdecimal, shown)):
            wanted = None
        if not wanted:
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

    def _vector_column(self, roles: dict[int, str]) -> list[int]:
        found = {i: vectors for i in self.free if (vectors := self.columns[i].vectors)}
        if self.options.key is not None:
            if (wanted := self._find(self.options.key)) not in found:
                raise InputError(
                    f"{_KEY} names a column of vectors. Those of {self.table} are: "
                    f"{listing(self.shown[i] for i in found)}."
                )
            return [wanted]

        def is_minor(i: int) -> bool:
            """Tags, token ids or a record of counts, beside the real data."""
            own = found[i]
            widest = max((other.width for j, other in found.items() if j != i), default=0)
            if own.form == "lists" and not own.is_ragged:
                return False
            if own.width < len(self.free) - len(roles):
                return True
            if own.form == "text" and not own.is_ragged:
                return False
            return own.width < widest or (widest > 0 and own.is_ragged and own.is_whole)

        major = [i for i in found if not is_minor(i)]
        if len(major) > 1:
            raise InputError(
                f"{self.table} has several columns of vectors. Choose one with {_KEY}: "
                f"{listing(self.shown[i] for i in major)}."
            )
        return major

    def _checked_vectors(self, features: list[int]) -> Vectors | None:
        vectors = self.columns[features[0]].vectors if features else None
        if vectors:
            place = f"column {self.shown[features[0]]} of {self.table}"
            self.options.refuse(("keep_columns", "samples_axis"), f"the vectors in {place}")
            if vectors.obstacle or not vectors.width:
                raise InputError(
                    f"The vectors in {place} {vectors.obstacle or 'are empty'}. Save them as "
                    f"lists of numbers, or leave the column out with {_EXCLUDE}."
                )
        return vectors

    def _id_column(self, roles: dict[int, str], used: set[int]) -> int | None:
        if self.id_column is not None:
            return self.id_column
        fitted = (i for i in self.free if self.shown[i] == self.fitted_roles.get("ids"))
        return next((i for i in fitted if i not in used), best_id_column(self.columns, roles))

    def _unfitted(self, features: list[int], others: list[int]) -> Iterator[str]:
        names = [self.shown[i] for i in features]
        if names != self.fit["feature_names"] and self.columns[features[0]].is_numeric:
            whole = (i for i in features if not (self.columns[i].has_fractions or i in self.kept))
            odd = [i for i in whole if is_role_name(self.names[i]) or self.columns[i].counts_rows]
            if odd:
                yield (
                    f"No names tie {self.table} to the fit, so each column is a feature, even "
                    f"{listing(self.shown[i] for i in odd)}. Settle it with {_EXCLUDE} or {_KEEP}."
                )
        known = set(self.fitted_roles.get("left_out", ()))
        numeric = (self.shown[i] for i in others if self.columns[i].is_numeric)
        if new := [name for name in numeric if name not in known]:
            yield f"Left out columns of {self.table} that the fit did not use: {listing(new)}."

    def _doubts(
        self,
        features: list[int],
        id_column: int | None,
        roles: dict[int, str],
        vectors: Vectors | None,
    ) -> Iterator[str]:
        columns, shown, table = self.columns, self.shown, self.table
        numbers, text, nested = [], [], []
        for i, why in sorted(roles.items()):
            is_plain_index = i == id_column and why == "index" and not columns[i].has_fractions
            if why in (_ASKED, _WEIGHTS) or is_plain_index or self.options.key is not None:
                continue
            if columns[i].is_numeric:
                numbers.append(f"column {shown[i]} ({'now the ids' if i == id_column else why})")
            elif why == "vectors":
                nested.append(shown[i])
            elif not vectors and (why == "text" or columns[i].spells_fractions):
                text.append(shown[i])
        if numbers:
            ways = _EXCLUDE if vectors else f"{_EXCLUDE}, {input_option('id_column')} or {_KEEP}"
            yield f"Left out numbers of {table}: {listing(numbers)}. Settle it with {ways}."
        if text:
            yield (
                f"Left out the columns of {table} that do not hold numbers: {listing(text)}. Name "
                f"them in {_EXCLUDE} if that is as it should be."
            )
        if nested:
            yield (
                f"Left out the columns of {table} that hold short or uneven vectors: "
                f"{listing(nested)}. Settle it with {_EXCLUDE} or {_KEY}."
            )
        if vectors:
            return
        has_labels = any("labels" in why or why == _ASKED for why in roles.values())
        reasons = defaultdict(list)
        for i, why in suspects(columns, features, has_labels):
            if i not in self.kept:
                reasons[why].append(shown[i])
        for why, names in reasons.items():
            yield (
                f"Column {listing(names)} of {table} is used as a feature, but {why}. Settle it "
                f"with {_EXCLUDE} or {_KEEP}."
            )
        if not self.kept and holds_triples(columns):
            yield (
                f"The rows of {table} look like the (row, column, value) entries of a sparse "
                "matrix, but each is read as a sample. If they are entries, save them as Matrix "
                "Market."
            )
