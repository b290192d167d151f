"""How to read an input. Imports nothing heavy, since the command line builds its flags from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from gnrfm_scale.errors import InputError

#: These name a column that has a few values, each for many samples.
CATEGORY_OPTIONS = ("batch_column", "by_column")
#: These name a column of a table, or a vector beside an array.
SIDE_OPTIONS = ("weight_column", "text_column", *CATEGORY_OPTIONS)
TABLE_OPTIONS = ("id_column", "exclude_columns", "keep_columns", *SIDE_OPTIONS)
CUBE_OPTIONS = ("pixels", "sample_axes")
#: These say where in a file the samples lie.
LAYOUT_OPTIONS = ("key", "samples_axis", *CUBE_OPTIONS)
TEXT_OPTIONS = ("header_line", "delimiter", "decimal", "encoding")


def input_option(name: str, value: Any = None) -> str:
    """An input option as a message names it. The command line shows its flag instead."""
    if value is None:
        return f"`input_options[{name!r}]`"
    return f"`input_options={ {name: value}!r}`"


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say about itself. `None` means: work it out from the file.

    Columns are given by name, or by position counting from 1.
    """

    #: "rows": the first axis counts samples. "columns": the last does, as in the paper.
    samples_axis: str = "rows"
    #: The array in a group or file, or the list column of a Parquet file.
    key: str | None = None
    #: Each pixel of a height × width × bands cube is a sample.
    pixels: bool = False
    #: The axes that count samples, by name or by number from 0. The others are the features.
    sample_axes: tuple[int | str, ...] = ()
    id_column: str | None = None
    exclude_columns: tuple[str, ...] = ()
    #: Columns that are features although they look like ids or labels.
    keep_columns: tuple[str, ...] = ()
    #: The line of a text file that names the columns, counting from 1. 0: there is none.
    header_line: int | None = None
    #: One character, "tab" or "space" (any run of blanks).
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    #: The column, or the vector beside an array, that says how much each sample counts.
    weight_column: str | None = None
    #: The same for the text that each sample was made from.
    text_column: str | None = None
    #: The same for the batch that each sample comes from, whose offsets are taken off.
    batch_column: str | None = None
    #: The same for the values by which each cluster's samples are counted.
    by_column: str | None = None

    def __post_init__(self) -> None:
        if self.samples_axis not in ("rows", "columns"):
            raise InputError(
                f"{input_option('samples_axis')} is 'rows' or 'columns', not {self.samples_axis!r}."
            )
        axes: Any = () if self.sample_axes is None else self.sample_axes
        if not hasattr(axes, "__iter__") or isinstance(axes, str):
            axes = str(axes).replace(" ", "").split(",")
        object.__setattr__(self, "sample_axes", tuple(axes))
        if self.sample_axes:
            self.refuse(("samples_axis", "pixels"), f"an input with {input_option('sample_axes')}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{input_option('decimal')} is '.' or ',', not {self.decimal!r}.")
        if self.delimiter not in (None, "tab", "space", r"\t") and len(self.delimiter or "") != 1:
            raise InputError(
                f"{input_option('delimiter')} is one character, 'tab' or 'space', "
                f"not {self.delimiter!r}."
            )
        if self.header_line is not None and self.header_line < 0:
            raise InputError(
                f"{input_option('header_line')} counts from 1; give 0 for a file with no header."
            )

    @classmethod
    def of(
        cls, given: Mapping[str, Any], storage_options: Mapping[str, Any] | None
    ) -> "ReadOptions":
        known = {item.name for item in fields(cls)} - {"storage_options"}
        if unknown := sorted(given.keys() - known):
            raise InputError(f"`input_options` has no {unknown[0]!r}. It takes {sorted(known)}.")
        return cls(**given, storage_options=storage_options)

    def given(self, names: tuple[str, ...]) -> dict[str, Any]:
        """Those of these options that are set."""
        found = (it for it in names if getattr(self, it) not in (getattr(ReadOptions, it), []))
        return {name: getattr(self, name) for name in found}

    def refuse(self, names: tuple[str, ...], subject: str) -> None:
        """Stop if any of these options is set, since it would have no effect on the subject."""
        for name in self.given(names):
            raise InputError(f"{input_option(name)} does not apply to {subject}. Leave it out.")
