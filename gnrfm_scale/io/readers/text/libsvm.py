"""libsvm's (svmlight's) lines of a label and index:value pairs, parsed by scikit-learn."""

import io
import re
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from sklearn.datasets import load_svmlight_file

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.metadata import Metadata
from gnrfm_scale.io.options import CUBE_OPTIONS, TABLE_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.sparse import CsrArray
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import StoredArray, StoredSource
from gnrfm_scale.io.readers.purpose import fitted_input
from gnrfm_scale.io.readers.tables.written_numbers import as_labels, plain_numbers
from gnrfm_scale.io.readers.text.lines import Lines, TextChunk
from gnrfm_scale.io.source import Source

#: A stored entry is a float64 value and an int32 index.
_ENTRY_BYTES = 12
#: scikit-learn takes only numbers as labels.
_LABEL = re.compile(r"\n[ \t]*([^\s:#]+)(?=[\s#])")
_UNLABELLED = re.compile(r"\n[ \t]*[^\s:#]*:")


def _parsed(chunk: TextChunk, name: str) -> csr_array:
    text = _LABEL.sub("\n0", f"\n{chunk.text}\n")
    try:
        stream = io.BytesIO(text.encode())
        return load_svmlight_file(stream, zero_based=True, multilabel=True)[0]
    except (ValueError, OverflowError) as error:
        for half in chunk.halves():
            _parsed(half, name)
        raise InputError(
            f"Line {chunk.first_line} of the libsvm file {name} is not a label and index:value "
            f"pairs ({str(error).rstrip('.')}): {chunk.text.strip()[:60]!r}."
        ) from None


def _chunks(lines: Lines) -> Iterator[csr_array]:
    for chunk in lines.chunks():
        for number, line in enumerate(chunk.lines(), chunk.first_line):
            if line.lstrip()[:1] in "#":
                lines.skip(number, "blank" if line.isspace() else "comments")
        yield _parsed(chunk, str(lines.file))


class _Shifted(StoredArray):
    """Indices that count from 1 in the file."""

    def __init__(self, indices: StoredArray) -> None:
        self.indices = indices
        self.overhead = indices.overhead
        self.shape = indices.shape
        self.dtype = indices.dtype
        self.name = indices.name

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        return self.indices.slab(axis, start, stop) - 1


def read_source(lines: Lines, options: ReadOptions, spool: Spool) -> Source:
    source = read_parts([lines], str(lines.file), options, spool)
    return source.with_messages(notes=lines.notes(), warnings=lines.warnings())


def read_parts(parts: list[Lines], name: str, options: ReadOptions, spool: Spool) -> Source:
    """No file states its width or its first index, so all are read as one."""
    refused = ("key", *CUBE_OPTIONS, "samples_axis", "delimiter", "decimal", *TABLE_OPTIONS)
    options.refuse(refused, f"{name}, which is in libsvm's format")
    fit = fitted_input(options)
    fitted_first = (fit.get("column_roles") or {}).get("first_index")
    first = 1 if fitted_first is None else fitted_first
    highest = 0
    n_unseen = 0
    with (
        spool.vector(float) as values,
        spool.vector(np.int32) as indices,
        spool.vector(np.int64) as offsets,
    ):
        offsets.append([0])
        for rows in (rows for part in parts for rows in _chunks(part)):
            share = sum(part.share_read for part in parts) / len(parts)
            spool.check_rest(_ENTRY_BYTES * values.length, _ENTRY_BYTES * rows.nnz, share, name)
            if fitted_first is not None:
                is_unseen = (rows.indices < first) | (rows.indices >= first + fit["n_features"])
                n_unseen += int(is_unseen.sum())
                rows.data[is_unseen] = 0
                rows.eliminate_zeros()
            offsets.append(rows.indptr[1:].astype(np.int64) + values.length)
            values.append(rows.data)
            indices.append(rows.indices)
            first = int(rows.indices.min(initial=first))
            highest = int(rows.indices.max(initial=highest))
    shape = offsets.length - 1, max(highest + 1 - first, fit.get("n_features", 0))
    columns = _Shifted(indices.array(name)) if first else indices.array(name)
    matrix = CsrArray(values.array(name), columns, offsets.array(name), shape, name)
    unseen = f"Left out {n_unseen:,} values of {name} whose index the fit did not have."
    metadata = Metadata(
        column_roles={"first_index": first},
        notes=(f"Read libsvm's format, with indices from {first}. Its labels are left out.",),
        warnings=(unseen,) if n_unseen else (),
    )
    return StoredSource(matrix, options, metadata)


def read_labels(lines: Lines, key: str | None) -> Iterator[np.ndarray]:
    if key is not None:
        raise InputError(f"{lines.file} is in libsvm's format, whose labels have no name.")
    # All pieces must have one type, and a label such as 1,3 may first occur on any line.
    is_numeric = all(plain_numbers(labels) is not None for labels in _labels(lines))
    for labels in _labels(lines):
        yield as_labels(np.array(labels, float)) if is_numeric else np.array(labels)


def _labels(lines: Lines) -> Iterator[list[str]]:
    for chunk in lines.chunks():
        text = f"\n{chunk.text}\n"
        if unlabelled := _UNLABELLED.search(text):
            number = chunk.first_line + text.count("\n", 0, unlabelled.start())
            raise InputError(f"Line {number} of the libsvm file {lines.file} has no label.")
        if labels := _LABEL.findall(text):
            yield labels
