"""Hypothesis strategies for text files that are written from known values, and for damage."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.io
from hypothesis import assume
from hypothesis import strategies as st
from scipy.sparse import coo_array
from sklearn.datasets import dump_svmlight_file


class Written(NamedTuple):
    text: str
    suffix: str
    values: np.ndarray
    ids: list[str] | None = None
    names: list[str] | None = None
    #: Those that keep columns of whole numbers from being taken for ids or classes.
    options: dict = {}
    #: Those that answer the reader, if it asks about the header or the decimal mark.
    answers: dict = {}


def choice(*options):
    return st.sampled_from(options)


def several(elements, n):
    return st.lists(elements, min_size=n, max_size=n)


NUMBERS = choice(
    st.integers(-99_999, 99_999).map(lambda n: n / 100),
    st.integers(-9999, 9999).map(lambda n: n / 1000),
    st.floats(-1.7e308, 1.7e308),
    st.integers(0, 3).map(float),
    st.integers(-(10**12), 10**12).map(float),
)
#: Each gives back the same float.
SPELLINGS = choice(
    lambda x: repr(x).removesuffix(".0"),
    repr,
    "{:.17e}".format,
    "{:+.17G}".format,
    lambda x: re.sub(r"^(-?)0(?=\.\d*[1-9])|(?<=\.)0$", r"\1", repr(x)),
)
PIECES = [
    *",;|\t\n\"'\\#%{}[]:/ é中",
    "word",
    "two words",
    "7",
    "2.5",
    "NA",
    "\n\n",
    ", ",
    "\u2028",
]
#: Free text. It holds a word, so it is never a number, a vector or a missing value.
NOTES = st.tuples(*[st.lists(choice(*PIECES), max_size=3).map("".join)] * 2).map("Lorem".join)
NAMES = choice("f{}", "Größe{}", "petal width {}", "w{} (cm)", "a,b;{}", "it's {}", '{}" pipe')
IDS = choice("s{}", "AAC-{}", "Zoë {}", "a,b{}", "o'{}", 'q"{}', "x/{}.png", "2024-01-1{}")


@st.composite
def matrices(draw, gap=None, shape=None):
    """`gap` fills some cells, but never a whole column."""
    n, m = shape or (draw(st.integers(1, 12)), draw(st.integers(1, 5)))
    values = np.array([draw(several(draw(NUMBERS), n)) for _ in range(m)]).T
    if gap is not None:
        for cell in draw(st.lists(st.tuples(st.integers(0, n - 1), st.integers(0, m - 1)))):
            if not np.isnan(np.delete(values[:, cell[1]], cell[0])).all():
                values[cell] = gap
    return values


def numbered(pattern, n):
    return [pattern.format(i) for i in range(n)]


def spelt(values, spell, missing):
    return [[missing if np.isnan(x) else spell(x) for x in row] for row in values.tolist()]


def kept(values, first):
    whole = np.flatnonzero(~(np.nan_to_num(values) % 1).any(axis=0))
    return {"keep_columns": tuple(str(first + i + 1) for i in whole)}


def starts_with_a_sample(values):
    """Whether the first row differs from a title, and from the headers that pandas and R write."""
    is_filled, index = ~np.isnan(values), values[1:, 0]
    shares_a_column = len(values) == 1 or (is_filled[0] & is_filled[1:]).any()
    names = values[0, is_filled[0]].tolist()
    counts = names in ([*range(len(names))], [*range(1, len(names) + 1)])
    tops_an_index = not is_filled[0, 0] and len(set(index[index % 1 == 0])) == len(index)
    return shares_a_column and not counts and not tops_an_index


@st.composite
def interleaved(draw, lines, *fillers):
    lines = list(lines)
    for _ in range(draw(st.integers(0, 2))):
        lines.insert(draw(st.integers(0, len(lines))), draw(choice(*fillers)))
    return lines


@st.composite
def csv_files(draw):
    values = draw(matrices(np.nan))
    n, m = values.shape
    delimiter, missing = draw(choice(*",;\t|")), draw(choice("", "NA", "NaN", "null", "?"))
    names = draw(st.none() | NAMES.map(lambda name: numbered(name, m)))
    ids = draw(st.none() | IDS.map(lambda name: numbered(name, n)))
    assume(names or starts_with_a_sample(values))
    # An empty row is skipped, with a warning.
    assume(missing or ids or not np.isnan(values).all(axis=1).any())
    decimal = draw(choice(*".,")) if m > 1 and delimiter != "|" else "."
    quoting = draw(choice(csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC))
    frame = pd.DataFrame(values, columns=names)
    if is_pandas := draw(st.booleans()):
        layout = {"sep": delimiter, "decimal": decimal, "na_rep": missing, "quoting": quoting}
    else:
        spell = draw(SPELLINGS)
        cells = spelt(values, lambda x: spell(x).replace(".", decimal).removesuffix(","), missing)
        frame = pd.DataFrame(cells, columns=names, dtype=object)
    if names and draw(st.booleans()):
        frame["note"] = draw(several(NOTES, n))
    if ids:
        frame.insert(0, draw(choice("id", "")), ids)
    if is_pandas:
        text = frame.to_csv(header=bool(names), index=False, lineterminator="\n", **layout)
    else:
        rows = [list(frame)] * bool(names) + frame.to_numpy().tolist()
        stream = io.StringIO()
        writer = csv.writer(stream, delimiter=delimiter, quoting=quoting, lineterminator="\n")
        writer.writerows(draw(interleaved(rows, [])))
        text = stream.getvalue()
    text = draw(choice("", "", "# A comment, with 2 commas, it's true\n")) + text
    answers = {"decimal": decimal} | ({} if names else {"header_line": 0})
    return Written(text, "csv", values, ids, names, kept(values, bool(ids)), answers)


@st.composite
def padded_files(draw):
    values = draw(matrices(np.nan))
    names = draw(st.none() | st.just(numbered("f{}", values.shape[1])))
    assume(names or starts_with_a_sample(values))
    if draw(st.booleans()):
        number, delimiter = draw(choice("%.18e", "%26.17g")), draw(choice(" ", "\t", ", "))
        np.savetxt(
            text := io.StringIO(), values, number, delimiter, header=delimiter.join(names or ())
        )
        text = text.getvalue()
    else:
        frame = pd.DataFrame(spelt(values, draw(SPELLINGS), "NaN"), columns=names)
        with pd.option_context("display.max_colwidth", None):
            text = frame.to_string(header=bool(names), index=False) + "\n"
    answers = {} if names else {"header_line": 0}
    return Written(text, "txt", values, None, names, kept(values, 0), answers)


@st.composite
def counted_files(draw):
    """Rows under a preamble that says how many they are."""
    values = draw(matrices(np.nan))
    n, m = values.shape
    spell, ids = draw(SPELLINGS), None
    no_data = draw(choice("-99999", "-3.4028234663852886e+37", "nan"))
    assume(float(no_data) not in values)
    grid = f"ncols {m}\nnrows {n}\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value {no_data}\n"
    octave = f"# Created by Octave 9\n# name: X\n# type: matrix\n# rows: {n}\n# columns: {m}\n"
    preamble, missing = draw(choice((grid, no_data), (octave, "NaN"), (f"{n} {m}\n", "nan")))
    rows = spelt(values, spell, missing)
    if preamble[0].isdigit():
        # word2vec's vectors have no gaps.
        assume(m > 1)
        values, ids = np.nan_to_num(values), numbered(draw(choice("w{}", '"{}', "#{}", "é,{}")), n)
        rows = [[i, *row] for i, row in zip(ids, spelt(values, repr, ""), strict=True)]
    text = preamble + "".join(" ".join(row) + draw(choice("\n", " \n")) for row in rows)
    return Written(text, "txt", values, ids, None, kept(values, bool(ids)))


def weka_quoted(text, mark):
    if not re.search(r"""[\s,'"\\%{}]""", text):
        return text
    escaped = re.sub(r"""['"\\%]""", r"\\\g<0>", text).replace("\n", r"\n").replace("\t", r"\t")
    return mark + escaped + mark


@st.composite
def arff_files(draw):
    values = draw(matrices(np.nan))
    n, m = values.shape
    mark, case = draw(choice(*"'\"")), draw(choice(str.lower, str.upper, str.title))
    names, ids = numbered(draw(NAMES), m), draw(st.none() | IDS.map(lambda i: numbered(i, n)))
    types = [case(draw(choice("numeric", "real"))) for _ in names]
    attributes, rows = [*zip(names, types, strict=True)], spelt(values, draw(SPELLINGS), "?")
    if ids:
        attributes.insert(0, ("id", case("string")))
        rows = [[i, *row] for i, row in zip(ids, rows, strict=True)]
    for attribute, cells in (
        (("note", case("string")), NOTES),
        (("class", "{yes, 'no way'}"), choice("yes", "no way")),
    ):
        if draw(st.booleans()):
            attributes.append(attribute)
            rows = [[*row, draw(cells)] for row in rows]
    blank, delimiter = draw(choice(" ", "\t", "   ")), draw(choice(",", ", ", " , ", "\t", " "))
    lines = [
        f"{case('@relation')}{blank}{weka_quoted(draw(NOTES), mark)}",
        *(blank.join([case("@attribute"), weka_quoted(a, mark), kind]) for a, kind in attributes),
        case("@data"),
        *(delimiter.join(weka_quoted(cell, mark) for cell in row) for row in rows),
    ]
    lines = draw(interleaved(lines, "", "%", "% it's 1,2", "  "))
    text = "".join(line + draw(choice("", "", "", " ", " % so")) + "\n" for line in lines)
    return Written(text, "arff", values, ids, names, kept(values, bool(ids)))


@st.composite
def libsvm_files(draw):
    values, first = draw(matrices(0.0)), draw(choice(1, 0))
    # The file states neither its width nor its first index, so they show only in its entries.
    assume(values[:, -1].any() and (first or values[:, 0].any()))
    n = len(values)
    if draw(st.booleans()):
        # scikit-learn writes 16 digits.
        values = np.array(spelt(values, "{:.16g}".format, ""), float)
        is_multilabel = draw(st.booleans())
        classes = several(choice(0, 1), 3) if is_multilabel else choice(1, -1, 0.5, 1e-7, 1e20)
        dump_svmlight_file(
            values,
            np.array(draw(several(classes, n))),
            content := io.BytesIO(),
            zero_based=not first,
            comment=draw(choice(None, "about\n1:2")),
            query_id=draw(choice(None, np.arange(n) // 2)),
            multilabel=is_multilabel,
        )
        # A sample with neither labels nor entries is a blank line.
        text = content.getvalue().decode()
        assume("\n \n" not in f"\n{text}")
    else:
        spell, blank = draw(SPELLINGS), draw(choice(" ", "\t", "  "))
        rows = ([f"{i + first}:{spell(x)}" for i, x in enumerate(r) if x] for r in values.tolist())
        lines = [blank.join([draw(choice("+1", "-1", "2.5", "1,3", "cat")), *row]) for row in rows]
        lines = draw(interleaved(lines, "", "# 1:2", " "))
        text = "".join(line + draw(choice("", "", " ", " # doc 7:1")) + "\n" for line in lines)
    # Without the suffix, lines such as "1 2:30" are a table with times of day.
    suffix = draw(choice("svm", "txt")) if re.search(r":(?![0-5]\d\s)", text) else "svm"
    return Written(text, suffix, values)


@st.composite
def matrix_market_files(draw):
    symmetry = draw(choice("general", "general", "symmetric", "skew-symmetric"))
    side = draw(st.integers(1, 5))
    values = draw(matrices(0.0, None if symmetry == "general" else (side, side)))
    if symmetry != "general":
        below = np.tril(values, -1)
        values = below - below.T if "skew" in symmetry else np.tril(values) + below.T
    is_sparse, field = draw(st.booleans()), draw(choice("real", "real", "integer", "pattern"))
    if field == "pattern":
        assume(is_sparse and "skew" not in symmetry)
        values = (values != 0) * 1.0
    elif field == "integer":
        values = values.clip(-1e15, 1e15).astype(int)
    stored, comment = coo_array(values) if is_sparse else values, draw(choice("", "a\n1 2 3"))
    scipy.io.mmwrite(content := io.BytesIO(), stored, comment, field, 17, symmetry)
    banner, *lines = content.getvalue().decode().splitlines()
    n_above = sum(line.startswith("%") for line in lines) + 1
    entries = draw(st.permutations(lines[n_above:])) if is_sparse else lines[n_above:]
    blank, exponent = draw(choice(" ", "\t", "   ")), draw(choice(*"eeEDd"))
    entries = [line.replace(" ", blank).replace("e", exponent) for line in entries]
    lines = [draw(choice("", " ")) + line for line in lines[:n_above] + entries]
    lines = [draw(choice(str, str.lower))(banner), *draw(interleaved(lines, "", "% so", " "))]
    return Written("\n".join(lines) + "\n", "mtx", values.astype(float))


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | NOTES,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(choice("a", "b"), inner),
    max_leaves=3,
)


@st.composite
def json_lines_files(draw):
    values = draw(matrices(np.nan))
    n, m = values.shape
    # The leading lines say what the fields are, and with small blocks these are few.
    values[0] = np.nan_to_num(values[0])
    form, is_pandas = (
        draw(choice("fields", "vector", "nested", "record", "spark", "list")),
        draw(st.booleans()),
    )
    if is_pandas:
        # pandas writes 15 decimals at most.
        values = (values.clip(-1e9, 1e9) * 4).round() / 4
    gap, number = draw(choice(None, np.nan)), draw(choice(float, lambda x: x if x % 1 else int(x)))
    records = rows = spelt(values, number, gap)
    names = numbered(draw(NAMES), m) if form == "fields" else None
    ids = None if form == "list" else draw(st.none() | IDS.map(lambda i: numbered(i, n)))
    options = {}
    if form == "fields":
        records = [dict(zip(names, row, strict=True)) for row in rows]
        options["keep_columns"] = tuple(names[int(i) - 1] for i in kept(values, 0)["keep_columns"])
    elif form == "vector":
        records = [{"embedding": row} for row in rows]
    elif form == "nested":
        records = [{"body": {"data": [{"object": "embedding", "embedding": row}]}} for row in rows]
    elif form == "record":
        # A record of whole numbers, or of a single one, is no vector.
        assume(m > 1 and (values[0] % 1).any())
        records = [{"x": dict(zip("abcde", row, strict=False))} for row in rows]
    elif form == "spark":
        indices = [np.flatnonzero(row).tolist() for row in values]
        records = [
            {
                "features": {
                    "type": 0,
                    "size": m,
                    "indices": at,
                    "values": [float(row[i]) for i in at],
                }
            }
            for at, row in zip(indices, values, strict=True)
        ]
    if ids:
        records = [{"id": i} | record for i, record in zip(ids, records, strict=True)]
    if form != "list" and draw(st.booleans()):
        records = [record | {"note": draw(NOTES), "more": draw(JSON_VALUES)} for record in records]
        options["exclude_columns"] = ("more",)
    is_ascii = draw(st.booleans())
    if is_pandas and form != "list":
        text = pd.DataFrame(records, dtype=object).to_json(
            orient="records", lines=True, force_ascii=is_ascii
        )
    else:
        if form != "list":
            records[1:] = [dict(draw(st.permutations([*r.items()]))) for r in records[1:]]
        separators = draw(choice((", ", ": "), (",", ":")))
        lines = [json.dumps(r, ensure_ascii=is_ascii, separators=separators) for r in records]
        text = "\n".join(draw(interleaved(lines, "", " "))) + "\n"
    # Without the suffix, a single line is a whole JSON document.
    suffix = draw(choice("jsonl", "json")) if n > 1 else "jsonl"
    return Written(text, suffix, values, ids, names, options)


FORMATS = {
    "csv": csv_files(),
    "padded": padded_files(),
    "counted": counted_files(),
    "arff": arff_files(),
    "libsvm": libsvm_files(),
    "matrix_market": matrix_market_files(),
    "json_lines": json_lines_files(),
}


@st.composite
def saved(draw, text):
    """The bytes, as some system or editor would save them."""
    text = draw(choice(text, text, text.removesuffix("\n"), text + "\n"))
    text = text.replace("\n", draw(choice("\n", "\n", "\r\n", "\r")))
    content = text.encode(draw(choice("utf-8", "utf-8", "utf-8", "utf-8-sig", "utf-16")))
    return draw(choice(*[bytes] * 9, gzip.compress, bz2.compress, lzma.compress))(content)


ABSURD = choice(
    0, -1, 2**31 - 1, 2**31, 10**9, 10**12, 2**63 - 1, 2**63, 2**64, 10**400, "9" * 5000
)
JUNK = st.binary(min_size=1, max_size=2) | choice(
    *map(str.encode, [*PIECES, *"-+.eE0@?_²٣", "nan", "inf", "1e999", "null", "true", "\\ud800"])
)
TOKENS = choice(rb'"[^"]*"|[-+.\w]+', rb"[-+.\w]+", rb"\[[^][]*\]", rb"\{[^{}]*\}")


@st.composite
def damaged(draw, content):
    """One fault of transfer or of editing."""
    how = draw(
        choice("cut", "splice", "splice", "run", "number", "token", "repeat", "swap", "drop")
    )
    at = draw(st.integers(0, len(content)))
    if how == "cut":
        return content[:at]
    if how == "splice":
        return content[:at] + draw(st.just(b"") | JUNK) + content[at + draw(st.integers(0, 3)) :]
    if how == "run":
        return content[:at] + draw(JUNK) * draw(choice(60, 3000)) + content[at:]
    if how in ("number", "token"):
        pattern = rb"\d+" if how == "number" else draw(TOKENS)
        start, stop = draw(
            choice((0, 0), *(found.span() for found in re.finditer(pattern, content)))
        )
        new = ABSURD.map(str) if how == "number" else JSON_VALUES.map(json.dumps)
        return content[:start] + draw(new).encode() + content[stop:]
    lines = content.splitlines(keepends=True) or [b""]
    i, j = draw(several(st.integers(0, len(lines) - 1), 2))
    if how == "repeat":
        lines.insert(j, lines[i])
    elif how == "swap":
        lines[i], lines[j] = lines[j], lines[i]
    else:
        del lines[min(i, j) : max(i, j) + 1]
    return b"".join(lines)
