"""The table that `sample` writes, for the user to fill in."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.errors import DataWarning
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.pieces import Mapper, offsets_in, pieces_of, pieces_with
from gnrfm_scale.pipeline.result import Result

_COLUMNS = {"id": "ids", "cluster": "labels", "text": "texts"}


def question_table(result: Result, positions: np.ndarray, mapper: Mapper) -> dict[str, list[Any]]:
    """The columns id, cluster, any text, and an empty name, for these ascending positions."""
    table: dict[str, list[Any]] = {"id": positions.tolist()}
    # Texts are long, so a piece is one chunk.
    pieces = pieces_with(pieces_of(result.columns["labels"], 1), positions)
    for title, name in _COLUMNS.items():
        if name in result.columns:
            found = mapper(partial(_values_at, result.columns[name], name, positions), pieces)
            table[title] = [value for values in found for value in values]
    summary = result.summary
    if "text" not in table and summary and summary.texts:
        doubt = (
            "This result of an earlier release has the texts of its exemplars alone. Look the "
            "others up by id, or cluster the input again."
        )
        warnings.warn(doubt, DataWarning, stacklevel=2)
        shown = dict(zip(summary.candidates.positions.flat, summary.texts.shown.flat, strict=True))
        table["text"] = [shown.get(position, "") for position in positions]
    return table | {"name": [""] * len(positions)}


def _values_at(column: Any, name: str, positions: np.ndarray, rows: slice) -> list[Any]:
    with reading(f"the result's {name}"):
        return column[rows][offsets_in(rows, positions)].tolist()
