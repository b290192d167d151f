"""Data frames."""

import sys
import warnings
from typing import Any

import numpy as np

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.options import TABLE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.layout import Layout, check_real, is_real
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, as_text
from gnrfm_scale.io.readers.tables.columns import (
    HEAD_ROWS,
    Choice,
    Column,
    choose_columns,
    find_label_column,
    table_source,
)
from gnrfm_scale.io.source import Source

_FRAME = "the data frame"


def is_frame(data: Any) -> bool:
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def frame_labels(frame: Any, key: str | None) -> Any:
    return frame.iloc[:, find_label_column(list(map(str, frame.columns)), key, _FRAME)]


class _FrameColumns:
    """Some columns of a frame, sliced like an array and converted only when asked."""

    def __init__(self, frame: Any, columns: list[int], dtype: np.dtype) -> None:
        self.frame, self.columns, self.dtype = frame, columns, dtype
        self.shape = (len(frame), len(columns))

    def __getitem__(self, selection: tuple[slice, ...]) -> "_FrameColumns":
        if len(selection) == 1:
            return _FrameColumns(self.frame.iloc[selection[0]], self.columns, self.dtype)
        part = self.frame.iloc[:, self.columns[selection[1]]]
        return _FrameColumns(part, list(range(part.shape[1])), self.dtype)

    def __array__(self, *_args: Any, **_kwargs: Any) -> np.ndarray:
        return self.frame.iloc[:, self.columns].to_numpy(self.dtype, na_value=np.nan)


def frame_source(frame: Any, options: ReadOptions) -> Source:
    options.refuse(("key", "pixels", *TEXT_OPTIONS), "a data frame")
    Layout.of(frame.shape, options, _FRAME)
    columns = [_frame_column(name, values) for name, values in frame.iloc[:HEAD_ROWS].items()]
    is_bare_matrix = _is_default(frame.columns) and all(column.is_numeric for column in columns)
    if is_bare_matrix and not any(getattr(options, name) for name in TABLE_OPTIONS):
        choice = Choice(list(range(len(columns))), (), None, ())
    else:
        choice = choose_columns(columns, options, _FRAME)
        # A caller in Python may never see the notes, and expects every number to be used.
        n_numeric = sum(column.is_numeric for column in columns)
        if len(choice.features) < n_numeric and not (options.id_column or options.exclude_columns):
            warnings.warn(" ".join(choice.notes), DataWarning, stacklevel=2)
    types = {getattr(kind, "numpy_dtype", kind) for kind in frame.dtypes.iloc[choice.features]}
    dtype = np.result_type(np.float32, *(t if isinstance(t, np.dtype) else float for t in types))
    ids = None
    if choice.id_column is not None:
        ids = MemoryArray(frame.iloc[:, choice.id_column].to_numpy())
    elif not _is_default(frame.index):
        ids = MemoryArray(frame.index.to_numpy())
    values = MemoryArray(_FrameColumns(frame, choice.features, dtype), _FRAME)
    return table_source(values, ids, choice, options)


def _is_default(index: Any) -> bool:
    return index.equals(sys.modules["pandas"].RangeIndex(len(index)))


def _frame_column(name: object, values: Any) -> Column:
    if is_real(values.dtype):
        return Column(str(name), values.to_numpy(float, na_value=np.nan))
    if values.dtype.kind == "c":
        check_real(values.dtype, f"column {name} of {_FRAME}")
    if values.dtype == object and any(isinstance(value, float) for value in values.dropna()):
        raise InputError(
            f"Column {name} of {_FRAME} holds numbers as Python objects. Convert it with "
            "pandas.to_numeric, or drop it."
        )
    return Column(str(name), as_text(values.to_numpy(object)))
