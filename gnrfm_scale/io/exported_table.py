"""The table that is exported from a result, as CSV text or as Arrow, a range of rows at a time."""

import csv
import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.ids import as_text, is_number_type, restored
from gnrfm_scale.io.pieces import divided

_BATCH_ROWS = 2**15
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


@dataclass(frozen=True)
class NamedLabels:
    """Sliced like the labels. It gives each sample its cluster's name, or "" if there is none."""

    labels: Any
    #: By id.
    names: list[str]

    dtype = np.dtype(object)
    basename = "labels"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.labels.shape

    def __getitem__(self, rows: slice) -> np.ndarray:
        # The label −1 takes the last entry.
        return np.array([*self.names, ""], object)[self.labels[rows]]


@dataclass(frozen=True)
class ExportedTable:
    """A table whose first column is `id`, which counts from 0 unless `arrays` has ids."""

    #: By column name, unread. One of them is `label`.
    arrays: dict[str, Any]
    id_type: str | None = None
    #: Sliced like a samples × 2 array. It gives the columns x and y, which follow the id.
    places: Any = None

    @property
    def n_rows(self) -> int:
        return self.arrays["label"].shape[0]

    def as_csv(self, rows: slice) -> bytes:
        """These rows as CSV. The header is included if they begin the table."""
        text = io.StringIO()
        writer = csv.writer(text)
        for number, batch in enumerate(self._batches(rows)):
            if number == rows.start == 0:
                writer.writerow(batch)
            has_numbers = {"id": is_number_type(self.id_type)}
            columns = (_cells(it, has_numbers.get(name, False)) for name, it in batch.items())
            writer.writerows(zip(*columns, strict=True))
        return text.getvalue().encode()

    def as_arrow(self, rows: slice) -> Any:
        import pyarrow

        tables = []
        for batch in self._batches(rows):
            ids = restored(batch.pop("id"), self.id_type)
            others = {name: _arrow_column(values) for name, values in batch.items()}
            tables.append(pyarrow.table({"id": ids} | others))
        return pyarrow.concat_tables(tables)

    def _batches(self, rows: slice) -> Iterator[dict[str, np.ndarray]]:
        for part in divided(rows, _BATCH_ROWS):
            batch = {"id": np.arange(part.start, part.stop)}
            if self.places is not None:
                batch["x"], batch["y"] = self.places[part].T
            for name, array in self.arrays.items():
                span = f"samples {part.start} to {part.stop - 1}"
                with reading(f"{span} of the result's {array.basename}"):
                    batch[name] = as_text(array[part]) if name == "id" else array[part]
            yield batch


def columns_as_csv(columns: Mapping[str, list[Any]], id_type: str | None) -> bytes:
    """A table that is held whole. A list becomes one cell."""

    def cell(value: Any) -> Any:
        value = "; ".join(map(str, value)) if isinstance(value, list) else value
        return _as_spreadsheet_text(value) if isinstance(value, str) else value

    cells = {name: list(map(cell, values)) for name, values in columns.items()}
    if is_number_type(id_type):
        cells["id"] = columns["id"]
    text = io.StringIO()
    csv.writer(text).writerows([list(map(cell, cells)), *zip(*cells.values(), strict=True)])
    return text.getvalue().encode()


def columns_as_arrow(columns: Mapping[str, list[Any]], id_type: str | None) -> Any:
    import pyarrow

    names = pyarrow.array(columns["name"], pyarrow.string())
    return pyarrow.table(
        {**columns, "id": restored(np.array(columns["id"]), id_type), "name": names}
    )


def _arrow_column(values: np.ndarray) -> Any:
    import pyarrow

    if values.dtype.kind == "O":
        return pyarrow.array(values, pyarrow.string(), mask=values == "")
    return pyarrow.array(values, from_pandas=True)


def _cells(values: np.ndarray, has_numbers: bool) -> list[Any]:
    if values.dtype.kind in "OU" and not has_numbers:
        return [_as_spreadsheet_text(text) for text in values.tolist()]
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), "", values.astype(str)).tolist()
    return values.tolist()


def _as_spreadsheet_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    is_negative_integer = text[:1] == "-" and text[1:].isdecimal()
    is_formula = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula and not is_negative_integer else text


def from_spreadsheet_text(cell: str) -> str:
    """The text without the apostrophe that we put before it, if a spreadsheet has kept that."""
    return cell[1:] if cell.startswith("'") and _as_spreadsheet_text(cell[1:]) == cell else cell
