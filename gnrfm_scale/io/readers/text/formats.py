"""Tells the format of a text file. Unless the file says otherwise, it is a plain table."""

import json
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
from gnrfm_scale.io.source import Source

_LIBSVM_LINE = re.compile(r"\s*(([-+\d.,eE]+|\w[\w-]*)\s+)?(qid:\d+\s+)?(\d+:[-+.\w]+(\s+|$))+")
_CLOCK = re.compile(r"\s*(\S+\s+)?(\d\d?:[0-5]\d(\s+|$))+")
#: First lines that declare a format which holds no table of samples.
_DECLARED = {
    r"\s*<(\?xml version|!doctype |html[^>]*>\s*<)": "XML or HTML",
    r"version https://git-lfs": "a Git LFS pointer, and not the file that it stands for",
    r"##fileformat=VCF": "a VCF file",
    r"##gff-version": "a GFF file",
}
#: These only word an error or a warning.
_LIKENESSES = {
    r"(.*\n)?[-+\d.,]+\s.*[ \t|][\w.:]+:[-\d.e]+ *\n": "a variant of libsvm's format",
    r">.*\n[A-Z*-]{10,}\n|@.*\n[A-Z]+\n\+": "a FASTA or FASTQ file",
    r"# vtk DataFile|C?N?OFF\n\d+ [1-9]|ply\n(.*\n)*element face [1-9]": "a mesh",
    r"(#.*\n)*VERSION .*\nFIELDS .*rgb": "a PCD file, whose colours are packed",
    r"P[1-3]\n": "a Netpbm image",
    r"##TITLE=": "a JCAMP-DX file",
    r"(%.*\n)*\*vertices\s": "a Pajek network",
    r"(\d+\n){3}\d+ \d+ \d+\n": "a bag of words in UCI's docword format",
}


def format_of(lines: Lines, options: ReadOptions) -> str:
    """The module of this package that reads it."""
    head = [line for line in lines.head(0)[:50] if not line.startswith(("#", "//"))]
    if options.header_line is not None:
        return "table"
    if re.search(r"(?im)^\W*%matrixmarket\s+(matrix|vector)", lines.opening):
        return "matrix_market"
    if what := _first_match(_DECLARED, lines):
        raise InputError(
            f"{lines.file} is {what}, which is not supported. Save the data as CSV. If it is a "
            f"table after all, give {input_option('header_line')}."
        )
    suffix = re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", lines.file.path.lower()).rpartition(".")[2]
    if suffix == "obj" and any(re.match(r"(f|l|v[nt])\s", line) for _, line in lines.filled()):
        raise InputError(f"{lines.file} is an OBJ mesh, with more than points. Save those as CSV.")
    if not head:
        return "table"
    is_bracketed = head[0].lstrip().startswith(("{", "["))
    if suffix in ("jsonl", "ndjson") and is_bracketed:
        return "json_lines"
    # These two declare nothing and often lack a suffix, so their whole lines have to parse.
    if options.delimiter is None and _is_libsvm(head, suffix in ("svm", "libsvm", "svmlight")):
        return "libsvm"
    is_nested = head[0].count("{") > 1 or head[0].count("[") > 1 or head[0].startswith("[")
    if 2 * sum(map(_is_json, head)) > len(head) and (len(head) > 1 or not is_nested):
        return "json_lines"
    if is_bracketed and _is_json("".join(head), may_go_on=True):
        raise InputError(
            f"{lines.file} is one JSON document, which cannot be streamed. Save it as JSON Lines, "
            "with one sample on each line."
        )
    return "table"


def _first_match(marks: dict[str, str], lines: Lines) -> str | None:
    return next(
        (what for mark, what in marks.items() if re.match(f"(?i){mark}", lines.opening)), None
    )


def _is_json(text: str, may_go_on: bool = False) -> bool:
    try:
        return isinstance(json.loads(text), dict | list)
    except (ValueError, RecursionError) as error:
        return may_go_on and getattr(error, "pos", len(text)) >= len(text.rstrip())


def _is_libsvm(head: list[str], is_named: bool) -> bool:
    """A sample may be a label alone, and any line may end in a comment."""
    bare = [line.partition("#")[0] for line in head]
    if is_named:
        return any(map(_LIBSVM_LINE.fullmatch, bare))
    entries = [line for line in bare if len(line.split(None, 2)) > 1 + ("qid:" in line)][:3]
    return all(map(_LIBSVM_LINE.fullmatch, entries)) and not all(map(_CLOCK.fullmatch, entries))


def _reader(lines: Lines, options: ReadOptions) -> Any:
    return import_module(f"{__package__}.{format_of(lines, options)}")


def read_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    lines = Lines(file, options.encoding)
    reader, like = _reader(lines, options), None
    if reader.__name__.endswith(".table") and options.header_line is None:
        like = _first_match(_LIKENESSES, lines)
    try:
        source = reader.read_source(lines, options, spool)
    except InputError as error:
        if like:
            error.args = (f"{error} It looks like {like}, which is not supported.",)
        raise
    if like:
        source.warnings += (f"{file} looks like {like}, but is read as a plain table.",)
    source.notes = (*lines.skips(list(lines.skipped)), *source.notes)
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
