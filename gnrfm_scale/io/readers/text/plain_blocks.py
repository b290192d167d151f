"""Arrow's parser, for the blocks of a text table that hold nothing but ordinary rows."""

import csv

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gnrfm_scale.io.readers.tables.source import Batch
from gnrfm_scale.io.readers.text.numbers import MISSING
from gnrfm_scale.io.readers.text.rows import BLANKS, Dialect

#: Arrow spends more on each column of a block than it saves on so few rows.
MAX_WIDTH = 4096
_NULLS = sorted({spelt for word in MISSING for spelt in (word, word.upper(), word.title(), "NaN")})


class PlainParser:
    """Columns go by position in the file. Those in `empty` must hold nothing."""

    def __init__(
        self,
        dialect: Dialect,
        decimal: str,
        width: int,
        features: list[int],
        flags: set[int],
        id_column: int | None,
        empty: list[int],
    ) -> None:
        self.dialect, self.has_flags = dialect, bool(flags)
        self.features = list(map(str, features))
        self.id_column = None if id_column is None else str(id_column)
        kinds = {str(i): pa.bool_() if i in flags else pa.float64() for i in features}
        kinds |= {str(i): pa.null() for i in empty}
        if self.id_column is not None:
            kinds[self.id_column] = pa.string()
        self.options = (
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.delimiter, quote_char=False if dialect.word_width else '"'
            ),
            pyarrow.csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=_NULLS,
                decimal_point=decimal,
                check_utf8=False,
            ),
        )

    def parse(self, text: str) -> Batch | None:
        """None unless each line is one row, whose features are plain numbers or missing."""
        data = text.rstrip("\n").encode()
        if not self.dialect.word_width and b'"' in data:
            last = next(
                csv.reader([text[text.rfind("\n", 0, -1) + 1 :]], delimiter=self.dialect.delimiter)
            )
            # Arrow takes an open quotation for closed, and one after a blank for text.
            if (last and last[-1].endswith("\n")) or b' "' in data:
                return None
        if self.dialect.delimiter == BLANKS:
            if b"  " in data or b"\t" in data:
                data = b"\n".join(b" ".join(line.split()) for line in data.split(b"\n"))
            data = data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
        self.options[0].block_size = len(data) + 1
        try:
            # The system's allocator hands memory back, where Arrow's own would keep it.
            pool = pa.system_memory_pool()
            table = pyarrow.csv.read_csv(pa.py_buffer(data), *self.options, memory_pool=pool)
        except pa.ArrowInvalid:
            return None
        if len(table) != np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1:
            return None
        ids = None if self.id_column is None else table[self.id_column].to_pylist()
        if not self.features:
            return np.empty((len(table), 0)), ids
        table = table.select(self.features)
        if self.has_flags:
            table = table.cast(pa.schema([(name, pa.float64()) for name in self.features]))
        (batch,) = table.combine_chunks().to_batches()
        return batch.to_tensor(null_to_nan=True, memory_pool=pool).to_numpy(), ids
