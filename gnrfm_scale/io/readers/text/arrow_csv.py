"""Arrow's parser, for the chunks of a text table that hold nothing but ordinary samples."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gnrfm_scale.io.readers.tables.schema import Schema
from gnrfm_scale.io.readers.tables.table import Batch
from gnrfm_scale.io.readers.tables.written_numbers import MISSING
from gnrfm_scale.io.readers.text.rows import BLANKS
from gnrfm_scale.io.readers.text.samples import SampleLines

#: A wider table has so few rows in a chunk that Arrow's cost per column outweighs its speed.
MAX_WIDTH = 4096
_NULLS = sorted(
    {spelling for word in MISSING for spelling in (word, word.upper(), word.title(), "NaN")}
)
_COMMENT = re.compile(r'\n[ \t"]*(#|%|//)')
#: For each dialect, the text that Arrow would split into other cells than rows.py does.
_SPLIT_DIFFERENTLY = {"csv": (' "',), "arff": ("'", '"', "%"), "words": ('\n"', ' "')}


class ArrowCsvParser:
    def __init__(
        self, table: SampleLines, decimal: str, numeric: list[int], schema: Schema
    ) -> None:
        self.table = table
        first = table.head[0].cells
        self.numeric = [str(table.used[i]) for i in numeric]
        text_columns = schema.id_column, schema.text_column, *schema.category_columns.values()
        self.text_columns = [None if i is None else str(table.used[i]) for i in text_columns]
        flags = {str(table.used[i]) for i in numeric if first[i].lower() in ("true", "false")}
        self.has_flags = bool(flags)
        kinds = {name: pa.bool_() if name in flags else pa.float64() for name in self.numeric}
        kinds |= {str(i): pa.null() for i in table.unused}
        kinds |= dict.fromkeys(filter(None, self.text_columns), pa.string())
        quote = '"' if table.dialect.rules == "csv" else False
        names = list(map(str, range(table.width)))
        self.options = (
            pyarrow.csv.ReadOptions(use_threads=False, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=table.dialect.delimiter, quote_char=quote),
            pyarrow.csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=_NULLS,
                decimal_point=decimal,
                check_utf8=False,
            ),
        )

    def parse(self, text: str) -> Batch | None:
        """The samples, or None unless each line is one whose features are plain or missing."""
        table = self.table
        text = "\n" + text.removesuffix("\n")
        has_marks = "#" in text or "%" in text or "/" in text
        if has_marks and not table.ids_start_as_comments and _COMMENT.search(text):
            return None
        if any(
            mark[-1] in text and mark in text for mark in _SPLIT_DIFFERENTLY[table.dialect.rules]
        ):
            return None
        if table.header and "\n" + table.header.text.rstrip() in text:
            return None
        data = text[1:].encode()
        if table.dialect.delimiter == BLANKS:
            if b"  " in data or b"\t" in data:
                if b'"' in data:
                    return None
                data = b"\n".join(b" ".join(line.split()) for line in data.split(b"\n"))
            data = data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
        self.options[0].block_size = len(data) + 1
        # The system's allocator hands memory back, where Arrow's own would keep it.
        pool = pa.system_memory_pool()
        try:
            parsed = pyarrow.csv.read_csv(pa.py_buffer(data), *self.options, memory_pool=pool)
        except pa.ArrowInvalid:
            return None
        if len(parsed) != np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1:
            return None
        cells = (parsed[name].to_pylist() if name else None for name in self.text_columns)
        ids, texts, *categories = cells
        parsed = parsed.select(self.numeric)
        if self.has_flags:
            parsed = parsed.cast(pa.schema([(name, pa.float64()) for name in self.numeric]))
        (batch,) = parsed.combine_chunks().to_batches()
        rows = batch.to_tensor(null_to_nan=True, memory_pool=pool).to_numpy()
        if np.isnan(rows).all(axis=1).any():
            return None
        return Batch(rows, ids, None, texts, categories)
