"""The positions of the samples that a table of answers gives by id."""

import re
import warnings
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.answers import one_name_each
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.pieces import Mapper, pieces_of
from gnrfm_scale.io.readers.answers import AnswerTable
from gnrfm_scale.pipeline.result import Result

# A column of whole numbers with a gap is saved as 12.0. Three zeros could be thousands.
_WHOLE = re.compile(r"(-?\d+)[.,]00?")


def answers_by_position(table: AnswerTable, result: Result, mapper: Mapper) -> dict[int, str]:
    """A result with no ids has its samples' positions in their place, as `export` writes them."""
    wanted = frozenset([*table.ids, *map(_as_whole, table.ids)])
    positions: dict[str, list[int]] = {}
    if (column := result.columns.get("ids")) is None:
        numbers = (it for it in wanted if re.fullmatch("[0-9]{1,18}", it))
        positions = {it: [int(it)] for it in numbers if int(it) < result.facts.input.n_samples}
    else:
        for found in mapper(partial(_find, column, wanted), pieces_of(column)):
            for sample, position in found:
                positions.setdefault(sample, []).append(position)

    ids = [it if it in positions else _as_whole(it) for it in table.ids]
    if unknown := [number for number, it in enumerate(ids) if it not in positions]:
        raise _unknown_id(table, unknown, result)
    firsts = one_name_each(ids, table.names, table.place)
    if shared := [it for it in firsts if len(positions[it]) > 1]:
        doubt = (
            f"{len(shared):,} of the answered ids belong to several samples, which all get the "
            f"answer. The first is {shared[0]!r} in {table.place(firsts[shared[0]])}."
        )
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return {row: table.names[number] for it, number in firsts.items() for row in positions[it]}


def _as_whole(text: str) -> str:
    return match[1] if (match := _WHOLE.fullmatch(text)) else text


def _find(column: Any, wanted: frozenset[str], rows: slice) -> list[tuple[str, int]]:
    with reading("the result's ids"):
        ids = np.strings.strip(column[rows]).tolist()
    return [(it, row) for row, it in enumerate(ids, rows.start) if it and it in wanted]


def _unknown_id(table: AnswerTable, unknown: list[int], result: Result) -> InputError:
    first = unknown[0]
    known = f"positions from 0 to {result.facts.input.n_samples - 1}"
    if "ids" in result.columns:
        with reading("the result's ids"):
            known = f"like {str(result.columns['ids'][:1][0])!r}"
    message = f"No sample has the id {table.ids[first]!r} in {table.place(first)}"
    if len(unknown) > 1:
        message += f", nor those in {len(unknown) - 1:,} more rows"
    message += f". The result's ids are {known}."
    if first == 0:
        message += " If that row is a header, or not the ids, give `id_column` and `name_column`."
    return InputError(message)
