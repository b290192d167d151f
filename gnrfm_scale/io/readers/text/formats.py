"""Recognises a text format before anything parses it."""

import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions, input_option
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.readers.text.rows import word_dialect
from gnrfm_scale.io.source import Source

_LIBSVM_LINE = re.compile(
    r"\s*(([-+\d.,e]+|\w[\w-]*)\s+)?(qid:\d+\s+)?(\d+:[-+.\w]+(\s+|$))+(#.*\s*)?"
)
_CLOCK = re.compile(r"\s*(\S+\s+)?(\d\d?:[0-5]\d(\s+|$))+")
_JSON = re.compile(r'\s*(\{\s*("|\}?$)|\[\s*([-\d\[{"]|null|NaN|$))')
_JSON_OBJECT = re.compile(r'\s*\{\s*".*\},?\s*')
#: Each pattern is matched at the start of the file's leading lines.
_OTHERS = {
    r"\s*<(\?xml|!doctype|html|table)": "XML or HTML",
    r"version https://git-lfs": "a Git LFS pointer, and not the file that it stands for",
    r"##fileformat=VCF": "a VCF file",
    r"##gff-version": "a GFF file",
    r"##TITLE=": "a JCAMP-DX file",
    r">.*\n[A-Z*-]{10,}\n": "a FASTA file",
    r"@.*\n[A-Z]+\n\+": "a FASTQ file",
    r"ply\nformat ": "a PLY file",
    r"(#.*\n)*VERSION .*\nFIELDS ": "a PCD point cloud",
    r"# vtk DataFile": "a VTK file",
    r"C?N?OFF\n\d+ \d+": "an OFF mesh",
    r"(#.*\n|mtllib .*\n|[og] .*\n)*(v( +-?[\d.e-]+){3}\s*\n){3}": "a Wavefront OBJ mesh",
    r"P[1-3]\n(#.*\n)*\d+ \d+\n": "a Netpbm image",
    r"ncols\s+\d+\s*\nnrows\s": "an Esri ASCII grid",
    r"(%.*\n)*\*vertices\s": "a Pajek network",
    r"# Created by Octave": "an Octave text file",
    r"(#.*\n)*@problemname\s": "an sktime .ts file",
    r"netcdf .* \{\n": "netCDF's text form (CDL)",
    r"(.*\n){2}[RCP][SUHZR][AE]( +\d+){3}": "a Harwell-Boeing matrix",
    r"(--.*\n)*(create table|insert into)\s": "an SQL dump",
    r"(%YAML.*\n)?---\n(?!(.*\n)*---\n[^:\n]*[,;\t])[\w-]+[: ]": "YAML",
    r"([-+\d. ]*('\S+ ?)?\|\w* +[^|\s]+:[-\d.].*\n){2}": "Vowpal Wabbit's format",
    r"(\S+( \d+:\d+:[-\d.e]+){2,} *\n){2}": "libffm's format",
    r"(.*\n)?([-+\d.]*(,\d+)*([ ,\t]+(?!\d\d?:[0-5]\d\b)[\w.]+:[-\d.e]+){2}.*\n){2}": (
        "in a variant of libsvm's format"
    ),
    r"(\d+\n){3}(\d+ \d+ \d+\n){2}": "a bag of words in UCI's docword format",
}
#: Of those, the files that hold one plain table, of as many rows as they declare.
_ONE_TABLE = re.compile(
    r"# Created by Octave.*\n# name: .*\n# type: matrix\n# rows: (\d+)\n"
    r"|ply\nformat ascii.*\n(?:comment.*\n)*element vertex (\d+)\n(?:property.*\n)*end_header"
    r"|(?:#.*\n)*VERSION .*\nFIELDS (?!.*rgb)(?:[A-Z].*\n|x.*\n)+POINTS (\d+)\nDATA ascii"
)


def format_of(lines: Lines, options: ReadOptions) -> str:
    """The module of this package that reads it."""
    head = lines.head(0)
    if not head or options.header_line is not None:
        return "source"
    if any("%matrixmarket" in line.lower() for line in head[:10]):
        return "matrix_market"
    if options.delimiter is None and _is_libsvm(head):
        return "libsvm"
    start = "".join(line[:2000].rstrip("\n") + "\n" for line in head)
    if _ONE_TABLE.match(start):
        return "source"
    for pattern, what in _OTHERS.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError(
                f"{lines.file} is {what}, which is not supported. Save the data as CSV. If it is "
                f"a table after all, give {input_option('header_line')}."
            )
    if 2 * sum(bool(_JSON_OBJECT.fullmatch(line)) for line in head[1:]) > len(head):
        return "json_lines"
    if not _JSON.match(head[0]) or word_dialect(head):
        return "source"
    is_named = re.search(r"\.(jsonl|ndjson)(\.\w+)?$", lines.file.path, re.IGNORECASE)
    is_record = head[0].startswith("{") and head[0].count("{") == 1 and head[0].count("[") <= 1
    if is_named or ((len(head) > 1 or is_record) and head[0].rstrip()[-1] in "]}"):
        return "json_lines"
    if head[0].lstrip()[0] == "[" and re.search(r"\][ ]*[\t,;][^\[\]]+$", head[0].rstrip()):
        return "source"
    raise InputError(
        f"{lines.file} is one JSON document, which cannot be streamed. Save it as JSON Lines, with "
        "one sample on each line."
    )


def _is_libsvm(head: list[str]) -> bool:
    """A sample may be a label alone."""
    body = [line for line in head if not line.startswith("#")]
    entries = [line for line in body if len(line.split(None, 2)) > 1 + ("qid:" in line)][:3]
    return all(map(_LIBSVM_LINE.fullmatch, entries)) and not all(map(_CLOCK.fullmatch, entries))


def _reader(lines: Lines, options: ReadOptions) -> Any:
    return import_module(f"{__package__}.{format_of(lines, options)}")


def read_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    lines = Lines(file, options.encoding)
    source = _reader(lines, options).read_source(lines, options, spool)
    if options.header_line is None and (table := _ONE_TABLE.match("".join(lines.head(0)[:100]))):
        n_rows = source.n_samples if options.samples_axis == "rows" else source.n_features
        if n_rows != (declared := int("".join(table.groups("")))):
            raise InputError(
                f"{file} declares {declared:,} rows but holds {n_rows:,}. It is cut short, or "
                "holds several arrays. Save the data as CSV."
            )
    source.warnings += lines.doubts
    return source


def libsvm_parts(
    files: list[Location], name: str, options: ReadOptions, spool: Spool
) -> Source | None:
    """None unless the first part is in libsvm's format."""
    parts = [Lines(file, options.encoding) for file in files]
    try:
        with reading(name):
            if format_of(parts[0], options) != "libsvm":
                return None
    except InputError:
        return None  # It is not text, or its own reader will say what is wrong.
    with reading(name):
        return _reader(parts[0], options).read_parts(parts, name, options, spool)


def read_labels(file: Location, key: str | None) -> Iterator[np.ndarray]:
    lines = Lines(file, None)
    return _reader(lines, ReadOptions()).read_labels(lines, key)
