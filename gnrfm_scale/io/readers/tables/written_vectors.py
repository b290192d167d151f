"""Vectors written into cells of text, such as "[0.1, 0.2]"."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from statistics import mode
from typing import Any

import numpy as np

from gnrfm_scale.io.readers.tables.columns import Vectors
from gnrfm_scale.io.readers.tables.written_numbers import is_missing

#: What Python, NumPy, PyTorch and R print around the numbers.
_WRAPPING = re.compile(r"^\s*\w+\(|np\.\w+|,\s*\w+=.*", re.S)
_PUNCTUATION = str.maketrans(dict.fromkeys("[](){},;'\"", " "))
#: Spark's (size, [indices], [values]), a list of (index, value), or {index: value}.
_SPARSE = re.compile(r"\s*(\(\d+, *\[|\[\(\d+,|[\w(, ]*\{\s*['\"]?\d+['\"]?\s*:)")
_OBSTACLES = {
    _SPARSE: "are written as sparse entries",
    re.compile(r"\s*(\w+\()?[\[(\s]+-?\d[^a-df-z]*(\.\.\.|…)"): "were cut short with '...'",
    re.compile(r"(?=.*[a-z])(?=.*[G-Z])(?=.*\d)[A-Za-z\d+/]{120,}={0,2}$"): "are in base64",
    re.compile(r"\s*\w*[\[({](?=(?>.*?\d\.\d){3}).*[\])}]\s*$", re.S): "hold more than numbers",
}
_JUDGED_CELLS = 32


def parse_vector(cell: str) -> np.ndarray:
    """Raises a ValueError if the cell is anything but numbers."""
    cell = cell.strip()
    if _SPARSE.match(cell):
        raise ValueError("sparse entries")
    if cell[-1:] not in "])}":
        separator = next((mark for mark in ";|," if mark in cell), None)
        return np.array(cell.split(separator), float)
    if "(" in cell:
        cell = _WRAPPING.sub("", cell)
    numbers = cell.lower().replace("null", "nan").replace("none", "nan")
    return np.array(numbers.translate(_PUNCTUATION).split(), float)


def written_vector(cell: str) -> Vectors | None:
    try:
        values = parse_vector(cell)
    except ValueError:
        why = next((why for mark, why in _OBSTACLES.items() if mark.match(cell)), None)
        # The width is unknown, so it is estimated from the length of the text.
        return Vectors("text", (len(cell) // 4,), obstacle=why) if why else None
    is_whole = not (values[np.isfinite(values)] % 1).any()
    # Without brackets, a few whole numbers are rather a date or a telephone number.
    if len(values) < (2 if cell.rstrip()[-1:] in "])}" else 8 if is_whole else 3):
        return None
    return Vectors("text", values.shape, is_whole=is_whole)


def written_vectors(cells: Iterable[str]) -> tuple[Vectors, ...]:
    """What most of the leading cells of a column hold."""
    present = (cell for cell in cells if not is_missing(cell) and cell != "[]")
    judged = list(islice(present, _JUDGED_CELLS))
    found: dict[tuple[str, ...], list[Vectors]] = defaultdict(list)
    for cell in judged:
        for path, text in (_json_lists(cell) or {(): cell}).items():
            found[path] += filter(None, [written_vector(text)])
    return tuple(
        replace(mode(own), path=path, is_ragged=len({vectors.width for vectors in own}) > 1)
        for path, own in found.items()
        if 2 * len(own) > len(judged)
    )


def _json_lists(cell: str) -> dict[tuple[str, ...], str]:
    """The lists in a JSON object, by the fields that lead to them."""

    def within(value: Any, *path: str) -> Iterator[tuple[tuple[str, ...], str]]:
        if isinstance(value, list) and len(value) == 1:
            yield from within(value[0], *path)
        elif isinstance(value, dict):
            for name, item in value.items():
                yield from within(item, *path, name)
        elif isinstance(value, list) and path:
            yield path, str(value)

    try:
        return dict(within(json.loads(cell))) if "{" in cell[:8] else {}
    except (ValueError, RecursionError):
        return {}


def vector_row(cell: str | None, width: int, path: tuple[str, ...] = ()) -> np.ndarray:
    """Raises a ValueError that says what is wrong with the cell."""
    if cell is None or (len(cell) < 8 and is_missing(cell)):
        return np.full(width, np.nan)
    try:
        values = parse_vector(_json_lists(cell)[path] if path else cell)
    except (ValueError, KeyError):
        raise ValueError("is not a vector of numbers") from None
    if len(values) != width:
        raise ValueError(f"has {len(values)} values, where other vectors have {width}")
    return values
