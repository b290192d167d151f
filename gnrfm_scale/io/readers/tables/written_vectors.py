"""Vectors written into cells of text, such as "[0.1, 0.2]"."""

import re
from collections.abc import Iterable

import numpy as np

from gnrfm_scale.io.readers.tables.columns import Vectors
from gnrfm_scale.io.readers.text.numbers import is_missing

_BRACKETED = re.compile(
    r"\s*(\w*(array|tensor|vector)\w*\(|c(?=\())?[\[({][\[({\s]*(np\.\w+\(|['\"])?"
    r"([-+]?\.?\d|nan|none|null).*[\])}](/\d+)?\s*",
    re.I | re.S,
)
#: What Python, NumPy, PyTorch and R print around the numbers.
_WRAPPING = re.compile(r"^\s*\w+\(|np\.\w+|,\s*\w+=.*", re.S)
_PUNCTUATION = str.maketrans(dict.fromkeys("[](){},;'\"", " "))
#: Spark's (size, [indices], [values]), a list of (index, value), or {index: value}.
_SPARSE = re.compile(r"\s*(\(\d+, *\[|\[\(\d+,|[\w(, ]*\{\s*['\"]?\d+['\"]?\s*:)")
_BASE64 = re.compile(r"(?=.*[a-z])(?=.*[G-Z])(?=.*\d)[A-Za-z\d+/]{120,}={0,2}")
_JUDGED_CELLS = 32
#: Stands for a length that the text does not show, and outweighs any side columns.
_UNKNOWN_WIDTH = 1000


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
    if _BASE64.fullmatch(cell):
        return Vectors("other", (len(cell) * 3 // 16,), obstacle="are in base64, of no stated type")
    is_bracketed = _BRACKETED.fullmatch(cell)
    if _SPARSE.match(cell):
        return _unreadable(cell, r"\d+", "are written as sparse entries", _UNKNOWN_WIDTH)
    if is_bracketed and ("..." in cell or "…" in cell):
        return _unreadable(cell, r"\d+", "were cut short with '...' on saving", _UNKNOWN_WIDTH)
    try:
        values = parse_vector(cell)
    except ValueError:
        is_enclosed = cell.rstrip()[-1:] in "])}" and re.match(r"\s*\w*[\[({]", cell)
        return _unreadable(cell, r"\d\.\d", "hold more than numbers") if is_enclosed else None
    is_whole = not (values[np.isfinite(values)] % 1).any()
    # Without brackets, a few whole numbers are rather a date or a telephone number.
    if len(values) < (2 if is_bracketed else 8 if is_whole else 3):
        return None
    return Vectors("text", values.shape, is_whole=is_whole)


def _unreadable(cell: str, number: str, why: str, width: int | None = None) -> Vectors | None:
    count = len(re.findall(number, cell))
    return Vectors("other", (width or count,), obstacle=why) if count > 2 else None


def written_vectors(cells: Iterable[str]) -> Vectors | None:
    """What a column holds, if most of its leading cells are vectors."""
    present = (cell for cell in cells if not is_missing(cell) and cell != "[]")
    found = [written_vector(cell) for cell, _ in zip(present, range(_JUDGED_CELLS), strict=False)]
    vectors = [item for item in found if item]
    if 2 * len(vectors) <= len(found):
        return None
    widths = [item.width for item in vectors]
    obstacles = [item.obstacle for item in vectors]
    obstacle = max(obstacles, key=obstacles.count)
    return Vectors(
        "other" if obstacle else "text",
        (max(widths, key=widths.count),),
        is_ragged=len(set(widths)) > 1,
        is_whole=all(item.is_whole for item in vectors),
        obstacle=obstacle,
    )


def vector_row(cell: str | None, width: int) -> np.ndarray:
    """Raises a ValueError that says what is wrong with the cell."""
    if cell is None or (len(cell) < 8 and is_missing(cell)):
        return np.full(width, np.nan)
    try:
        values = parse_vector(cell)
    except ValueError:
        raise ValueError("is not a vector of numbers") from None
    if len(values) != width:
        raise ValueError(f"has {len(values)} values, where other vectors have {width}")
    return values
