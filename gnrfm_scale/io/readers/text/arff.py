"""What an ARFF file declares about the comma-separated rows below its @data."""

import re
from typing import NamedTuple

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.text.lines import Lines

_ATTRIBUTE = re.compile(r"""\s*@attribute\s+('.*?'|".*?"|[^\s{]+)\s*(.*)""", re.IGNORECASE)


class Declared(NamedTuple):
    data_line: int
    names: list[str]
    #: Positions of the nominal, string and date attributes, whatever their values look like.
    words: set[int]


def declarations(lines: Lines) -> Declared | None:
    """None unless the file is ARFF."""
    filled = (item for item in lines.filled() if not item[1].lstrip().startswith("%"))
    if not re.match(r"\s*@relation\s", next(filled, (0, ""))[1], re.IGNORECASE):
        return None
    attributes = []
    for number, line in filled:
        if found := _ATTRIBUTE.match(line):
            attributes.append((found[1].strip("'\""), found[2].lower()))
        elif line.strip().lower() == "@data":
            is_sparse = next(filled, (0, ""))[1].lstrip().startswith("{")
            if is_sparse or any(kind.startswith("relational") for _, kind in attributes):
                break
            numeric = ("numeric", "real", "integer")
            words = {i for i, (_, kind) in enumerate(attributes) if not kind.startswith(numeric)}
            return Declared(number, [name for name, _ in attributes], words)
    raise InputError(
        f"{lines.file} is a sparse, relational or incomplete ARFF file, which is not supported. "
        "Save the data as CSV."
    )
