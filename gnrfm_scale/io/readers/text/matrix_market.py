"""Matrix Market files. SciPy's reader holds the whole matrix, so it reads only their header."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from math import prod

import numpy as np
import scipy.io

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import CUBE_OPTIONS, TABLE_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.layout import check_real
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import Reversed, StoredArray
from gnrfm_scale.io.readers.text.entries import Entries, spool_entries
from gnrfm_scale.io.readers.text.lines import Lines, TextChunk
from gnrfm_scale.io.readers.text.tenx import named_source
from gnrfm_scale.io.source import Source


class MatrixFile:
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.name = str(lines.file)
        filled = lines.filled()
        banner = next(line for _, line in filled if "%matrixmarket" in line.lower())
        self.comments = sizes = ""
        for self.header_line, sizes in filled:  # noqa: B020
            if not sizes.lstrip().startswith("%"):
                break
            self.comments = (self.comments + sizes)[:4096]
        try:
            header = f"%%MatrixMarket {' '.join(banner.lower().split()[1:])}\n{sizes.strip()}\n"
            *shape, count, layout, field, self.symmetry = scipy.io.mminfo(
                io.BytesIO(header.encode())
            )
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"Cannot read the Matrix Market header of {self.name}: {error}"
            ) from None
        check_real(np.dtype(complex if field == "complex" else float), self.name)
        self.shape = int(shape[0]), int(shape[1])
        if self.symmetry != "general" and shape[0] != shape[1]:
            raise InputError(f"{self.name} is declared {self.symmetry}, but it is not square.")
        self.is_dense = layout == "array"
        self.n_fields = 1 if self.is_dense else 2 if field == "pattern" else 3
        #: Only a skew-symmetric matrix has no diagonal to store.
        self.skew = int(self.symmetry == "skew-symmetric")
        # SciPy's count for a dense matrix overflows, and ignores symmetry.
        side = self.shape[0] - self.skew
        n_dense = prod(self.shape) if self.symmetry == "general" else side * (side + 1) // 2
        self.n_lines = n_dense if self.is_dense else count

    def spooled(self, spool: Spool, axis: int) -> StoredArray:
        """A copy whose slabs along `axis` can be read."""
        spool.check_room(self.n_lines * (8 if self.is_dense else 12), self.name)
        if self.is_dense and self.symmetry == "general":
            with spool.vector(float) as values:
                for numbers in self._numbers():
                    values.append(numbers)
            return Reversed(values.array(self.name, self.shape[::-1]))
        if axis == 0:
            return spool_entries(self._entries(), self.shape, self.name, spool)
        swapped = ((columns, rows, values) for rows, columns, values in self._entries())
        return Reversed(spool_entries(swapped, self.shape[::-1], self.name, spool))

    def _entries(self) -> Iterator[Entries]:
        done = 0
        for numbers in self._numbers():
            values = np.ones(len(numbers)) if self.n_fields == 2 else numbers[:, -1]
            if self.is_dense:
                # The lower triangle, column by column.
                starts = np.cumsum([0, *range(self.shape[0] - self.skew, 0, -1)])
                at = np.arange(done, done := done + len(values))
                columns = np.searchsorted(starts, at, "right") - 1
                rows = at - starts[columns] + columns + self.skew
            else:
                rows, columns = numbers[:, :2].T.astype(np.int64) - 1
            yield rows, columns, values
            if self.symmetry != "general":
                off = rows != columns
                yield columns[off], rows[off], -values[off] if self.skew else values[off]

    def _numbers(self) -> Iterator[np.ndarray]:
        count = 0
        for numbers in map(self._parsed, self.lines.chunks(start=self.header_line + 1)):
            if (count := count + len(numbers)) <= self.n_lines:
                yield numbers
        if count != self.n_lines:
            cause = " It is cut short." if count < self.n_lines else ""
            raise InputError(
                f"The Matrix Market file {self.name} declares {self.n_lines:,} entries, but holds "
                f"{count:,}.{cause}"
            )

    def _parsed(self, chunk: TextChunk) -> np.ndarray:
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                # Fortran writes 1D2 or 1d2 for 1E2.
                text = io.StringIO(chunk.text.replace("D", "E").replace("d", "e"))
                numbers = np.loadtxt(text, comments="%", ndmin=2)
            if not len(numbers):
                return np.empty((0, self.n_fields))
            positions = numbers[:, :2]
            if numbers.shape[1] == self.n_fields and (
                self.is_dense or (positions == positions.round().clip(1, self.shape)).all()
            ):
                return numbers
        except ValueError:
            pass
        for half in chunk.halves():
            self._parsed(half)
        raise InputError(
            f"Line {chunk.first_line} of the Matrix Market file {self.name} is not an entry of "
            f"{self.n_fields} number(s) in a {self.shape[0]:,} × {self.shape[1]:,} matrix, "
            f"counting from 1: {chunk.text.strip()[:60]!r}."
        )


def read_source(lines: Lines, options: ReadOptions, spool: Spool) -> Source:
    refused = ("key", *CUBE_OPTIONS, "delimiter", "decimal", *TABLE_OPTIONS)
    options.refuse(refused, f"{lines.file}, which is a Matrix Market file")
    matrix = MatrixFile(lines)
    source = named_source(
        lines.file,
        matrix.shape,
        open_along=partial(matrix.spooled, spool),
        is_cell_rangers="cellranger" in matrix.comments,
        options=options,
        spool=spool,
    )
    return source.with_messages(warnings=lines.warnings())


def read_labels(lines: Lines, _key: str | None) -> Iterator[np.ndarray]:
    raise InputError(f"{lines.file} is a Matrix Market file, which holds no column of labels.")
