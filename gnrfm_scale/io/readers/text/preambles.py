"""What a file declares above its rows: ARFF's attributes, or the size of a grid or point cloud."""

import re
from collections.abc import Container
from itertools import islice
from typing import NamedTuple

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.tables.written_numbers import NumberFormat, is_number
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.readers.text.rows import ARFF_QUOTED, BLANKS, Dialect, arff_text

_ATTRIBUTE = re.compile(rf"""(?i)\s*@attribute\s+({ARFF_QUOTED}|'.*?'|".*?"|[^\s{{]+)\s*([^%]*)""")
#: Each spans the whole preamble. Its groups are the count of rows, and any mark for no data.
_COUNTED = (
    r"# Created by Octave.*\n(?:#.*\n)*?# rows: (\d+)\n",
    r"ply\n(?:.*\n)+?element vertex (\d+)\s(?:.*\n)+?end_header\s",
    r"(?:#.*\n)*VERSION .*\n(?:.*\n)+?POINTS (\d+)\s+DATA ascii\s",
    r"C?N?OFF\n(\d+) \d+ \d+\n",
    r"ncols\s.*\nnrows\s+(\d+)\s+(?:[xyc].*\n|d[xy].*\n)*(?:nodata_value\s+(\S+)\s)?",
)


class Preamble(NamedTuple):
    last_line: int
    n_rows: int | None = None
    no_data: float | None = None
    dialect: Dialect | None = None
    names: tuple[str, ...] = ()
    #: As `Column.declared`.
    kinds: tuple[str, ...] = ()


def counted_preamble(lines: Lines) -> Preamble | None:
    """The preamble of an Octave, PLY, PCD, OFF or Esri file, which counts the rows."""
    for pattern in _COUNTED:
        if found := re.match(pattern, lines.opening, re.IGNORECASE):
            last_line, _ = next(islice(lines.filled(), found[0].rstrip().count("\n"), None))
            marks = filter(None, found.groups()[1:])
            no_data = next((_no_data(mark, lines) for mark in marks), None)
            return Preamble(last_line, int(found[1]), no_data)
    return None


def _no_data(mark: str, lines: Lines) -> float:
    try:
        return NumberFormat("," if "," in mark else ".", False).parse(mark)
    except ValueError:
        raise InputError(
            f"The no-data value {mark[:60]!r} of {lines.file} is not a number."
        ) from None


def arff_preamble(lines: Lines, fitted_names: Container[str]) -> Preamble | None:
    filled = (item for item in lines.filled() if not item[1].lstrip().startswith(("%", "#")))
    if not re.match(r"(?i)\s*@relation\s", next(filled, (0, ""))[1]):
        return None
    names = []
    types = []
    for number, line in filled:
        if found := _ATTRIBUTE.match(line):
            # Older models know a name with its escapes.
            escaped = found[1].strip("'\"")
            names.append(escaped if escaped in fitted_names else arff_text(found[1]))
            types.append(re.sub(r"""[\s'"]""", "", found[2].lower()))
        elif not names:
            return None
        elif line.partition("%")[0].strip().lower() == "@data":
            first = re.sub(f"{ARFF_QUOTED}|%.*", "", next(filled, (0, ""))[1])
            if first.lstrip().startswith("{") or "relational" in types:
                break
            dialect = Dialect("," if "," in first else BLANKS, "arff")
            kinds = _kinds(types)
            if first.rstrip().endswith("}"):
                names = [*names, "instance weight"]
                kinds = (*kinds, "text")
            return Preamble(number, dialect=dialect, names=tuple(names), kinds=kinds)
    raise InputError(
        f"{lines.file} is a sparse, relational or incomplete ARFF file, which is not supported. "
        "Save the data as CSV."
    )


def _kinds(types: list[str]) -> tuple[str, ...]:
    """Nominal attributes are categories, except flags such as {0,1}, or if nothing is numeric."""
    amounts = [kind.startswith(("numeric", "real", "integer")) for kind in types]
    has_amounts = any(amounts)
    kinds = []
    for kind, is_amount in zip(types, amounts, strict=True):
        values = kind.strip("{}").split(",")
        is_coded = all(map(is_number, values)) and (len(values) <= 2 or not has_amounts)
        kinds.append("" if is_amount or is_coded else "text")
    # Weka's class is the last attribute, unless that only continues a run.
    if types[-1].startswith("{") and not kinds[-1] and types[-2:-1] not in ([], types[-1:]):
        kinds[-1] = "labels"
    return tuple(kinds)
