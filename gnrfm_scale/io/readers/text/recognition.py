"""Recognises the formats of text files from their leading lines."""

import json
import re

from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.text.lines import Lines

_LIBSVM_LINE = re.compile(r"\s*(([-+\d.,eE]+|\w[\w-]*)\s+)?(qid:\d+\s+)?(\d+:[-+.\w]+(\s+|$))+")
_CLOCK = re.compile(r"\s*(\S+\s+)?(\d\d?:[0-5]\d(\s+|$))+")
_MESH_LINE = re.compile(r"(f|l|v[nt])\s")
#: First lines that declare a format which holds no table of samples.
_DECLARED = {
    r"\s*<(\?xml version|!doctype |html[^>]*>\s*<)": "XML or HTML",
    r"version https://git-lfs": "a Git LFS pointer, and not the file that it stands for",
    r"##fileformat=VCF": "a VCF file",
    r"##gff-version": "a GFF file",
}
#: Formats that a plain table may resemble by chance, so they only get a mention in a message.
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


def is_matrix_market(lines: Lines) -> bool:
    return bool(re.search(r"(?im)^\W*%matrixmarket\s+(matrix|vector)", lines.opening))


def declares_other_format(lines: Lines) -> str | None:
    """What the file is and what to do about it, if it says that it is no table of samples."""
    if what := _first_match(_DECLARED, lines):
        return (
            f"is {what}, which is not supported. Save the data as CSV. If it is a "
            f"table after all, give {input_option('header_line')}"
        )
    if _suffix(lines) == "obj" and any(_MESH_LINE.match(line) for _, line in lines.filled()):
        return "is an OBJ mesh, with more than points. Save those as CSV"
    return None


def is_named_json_lines(lines: Lines) -> bool:
    return _suffix(lines) in ("jsonl", "ndjson") and _is_bracketed(_head(lines))


def is_libsvm(lines: Lines) -> bool:
    """The format declares nothing and often lacks a suffix, so whole lines have to parse."""
    # Any line may end in a comment, and a sample may be a label alone.
    bare = [line.partition("#")[0] for line in _head(lines)]
    if _suffix(lines) in ("svm", "libsvm", "svmlight"):
        return any(map(_LIBSVM_LINE.fullmatch, bare))
    entries = [line for line in bare if len(line.split(None, 2)) > 1 + ("qid:" in line)][:3]
    return all(map(_LIBSVM_LINE.fullmatch, entries)) and not all(map(_CLOCK.fullmatch, entries))


def is_json_lines(lines: Lines) -> bool:
    """Whether most lines are JSON. A single line of nested values is a document instead."""
    head = _head(lines)
    if len(head) == 1 and _is_nested(head[0]):
        return False
    return 2 * sum(map(_is_json, head)) > len(head)


def is_json_document(lines: Lines) -> bool:
    head = _head(lines)
    return _is_bracketed(head) and _is_json("".join(head), may_go_on=True)


def resembled_format(lines: Lines) -> str | None:
    return _first_match(_LIKENESSES, lines)


def _head(lines: Lines) -> list[str]:
    """The leading lines that are neither blank nor comments."""
    return [line for line in lines.head(0)[:50] if not line.startswith(("#", "//"))]


def _suffix(lines: Lines) -> str:
    """The suffix of the file's name, before that of any compression."""
    return re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", lines.file.path.lower()).rpartition(".")[2]


def _is_bracketed(head: list[str]) -> bool:
    return bool(head) and head[0].lstrip().startswith(("{", "["))


def _is_nested(line: str) -> bool:
    return line.count("{") > 1 or line.count("[") > 1 or line.startswith("[")


def _first_match(marks: dict[str, str], lines: Lines) -> str | None:
    return next(
        (what for mark, what in marks.items() if re.match(f"(?i){mark}", lines.opening)), None
    )


def _is_json(text: str, may_go_on: bool = False) -> bool:
    try:
        return isinstance(json.loads(text), dict | list)
    except (ValueError, RecursionError) as error:
        return may_go_on and getattr(error, "pos", len(text)) >= len(text.rstrip())
