"""A file is read as what it declares, whatever else it resembles."""

import csv
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pytest
from reader_checks import IDS, X, assert_reads, doubts, open_data

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.text import lines

NAMES = list("abcdef")
FLAGS = (X > 0).astype(int)
SPELLINGS = ["s{}", "Mill {}", "Doe, J{}", 'd{}"', "'t{}", "chr1:50{}", "[{}]", ">x{}", "#t{}"]
HEADINGS = ["a", "[13C]glucose", "[0-10]", "{a}", "<5", "@relation", "ply", "PAR1", "ncols"]
SIDE_CELLS = [
    "plain",
    "(12, 40, 31, 66)",
    "(48.1, 11.5)",
    'say "a, b"',
    "two\nlines",
    "# no",
    "x;y",
]
COMMENTS = ["# a pause", '# lamp replaced, "as before', "% it's late", "// 1,2"]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", 400)

    def read(*text, name="t", **options):
        (tmp_path / name).write_text("\n".join(text) + "\n")
        return open_data(tmp_path / name, tmp_path, **options)

    return read


def rows(values, delimiter=",", before="", after=""):
    return [
        before.format(i) + delimiter.join(map(str, row)) + after
        for i, row in enumerate(values.tolist())
    ]


def with_pandas(frame, path, delimiter, quotes_all, is_headed):
    frame.to_csv(path, sep=delimiter, quoting=int(quotes_all), header=is_headed, index=False)


def with_pyarrow(frame, path, delimiter, quotes_all, is_headed):
    style = "all_valid" if quotes_all else "needed"
    options = pyarrow.csv.WriteOptions(
        include_header=is_headed, delimiter=delimiter, quoting_style=style
    )
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame), path, options)


def with_csv(frame, path, delimiter, quotes_all, is_headed):
    with open(path, "w", newline="") as file:
        quoting = csv.QUOTE_NONNUMERIC if quotes_all else csv.QUOTE_MINIMAL
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        writer.writerows([list(frame)] * is_headed + frame.to_numpy().tolist())


@pytest.mark.parametrize("delimiter", ",;\t| ")
@pytest.mark.parametrize("write", [with_pandas, with_pyarrow, with_csv])
def test_written_table_comes_back(tmp_path, read, write, delimiter):
    rng = np.random.default_rng(ord(delimiter))
    for _ in range(12):
        values = X if rng.random() < 0.7 else rng.integers(900, size=X.shape)
        spellings = rng.choice(SPELLINGS, 2)
        ids = [spellings[i % 5 // 4].format(i) for i in range(len(X))]
        frame = pd.DataFrame(values, columns=[str(rng.choice(HEADINGS)), *NAMES[1:]])
        for name in ["note", "place"][: rng.integers(3)]:
            frame.insert(rng.integers(frame.shape[1] + 1), name, rng.choice(SIDE_CELLS))
        frame.insert(0, "id", ids)
        style, pieces = (delimiter, rng.random() < 0.3), []
        for part, is_headed in [(frame[:11], True), (frame[11:], False)]:
            write(part.reset_index(drop=True), tmp_path / "part", *style, is_headed)
            pieces.append((tmp_path / "part").read_text().rstrip("\n"))
        comment = str(rng.choice(COMMENTS))
        pieces.insert(at := rng.integers(3), comment)
        source = read(*pieces)
        assert_reads(source, values, ids)
        line = sum(piece.count("\n") + 1 for piece in pieces[:at]) + 1
        assert re.search(rf"comments: line {line}\b", " ".join(source.notes))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (["country a b c d e f", *rows(X, " ", "CH{} ")], X),
        ([",l,r,a,b,c,d,e,f", *rows(X, ",", "{0},chr1:5{0},chr1:9{0},")], X),
        (rows(X[:, :3], " ", "v "), X[:, :3]),
        (["OFF", "23 0 0", *rows(X[:, :3], " ")], X[:, :3]),
        (
            ["ncols 6", "nrows 23", "cellsize 3", f"NODATA_value {X[2, 2]}", *rows(X, " ")],
            np.where(X[2, 2] == X, np.nan, X),
        ),
    ],
)
def test_table_that_resembles_another_format(read, text, expected):
    np.testing.assert_array_equal(read(*text).read(0, len(X)), expected)


def test_arff_has_its_own_quotes_comments_and_types(read):
    head = ["@relation r", "@attribute name string", *(f"@attribute {n} {{0,1}}" for n in NAMES)]
    body = rows(FLAGS, ",", r"'it\'s {}, north',", ',yes % "sure')
    source = read(*head, "@attribute class {yes,no}", "@data", "% 1,2", *body)
    assert_reads(source, FLAGS, [f"it's {i}, north" for i in range(len(X))])
    head = ["@relation r", *(f"@attribute {name} real" for name in NAMES), "@data"]
    assert_reads(source := read(*head, *rows(X, after=",{2}")), X)
    assert "instance weight" in doubts(source)


@pytest.mark.parametrize("names", [np.arange(23) * 7 % 23 + 1, np.arange(23) + 0.1])
def test_row_names_of_r_are_never_a_feature(read, names):
    body = [f'"{name}",{row}' for name, row in zip(names, rows(X), strict=True)]
    assert_reads(read('"","a","b","c","d","e","f"', *body), X, names.astype(str))


@pytest.mark.parametrize("order", ["xyz", "zxy", "xzy"])
def test_y_of_a_grid_is_a_coordinate(read, order):
    x, y = np.indices((6, 6)).reshape(2, -1)
    frame = pd.DataFrame({"x": x, "y": y, "z": X.ravel()[:36]})[list(order)]
    assert_reads(read(frame.to_csv(index=False)), frame.to_numpy())


def test_text_of_a_box_yields_to_plain_numbers(read):
    text = (
        pd.DataFrame(X[:, :2], columns=["a", "b"]).assign(v=X[:, 2:].tolist()).to_csv(index=False)
    )
    assert_reads(source := read(text), X[:, :2])
    assert "hold vectors: v" in doubts(source)
    assert_reads(read(text, key="v"), X[:, 2:])


@pytest.mark.parametrize("key", [None, "reply.data.embedding", "reply.data[0].embedding"])
def test_vectors_within_json(read, key):
    replies = ({"data": [{"embedding": row}], "usage": {"a": 1, "b": 2}} for row in X.tolist())
    text = (json.dumps({"id": i, "reply": reply}) for i, reply in zip(IDS, replies, strict=True))
    assert_reads(read(*text, key=key), X, IDS)


def test_key_that_leads_nowhere_lists_the_vectors(read):
    with pytest.raises(InputError, match="are: reply.v"):
        read(*(json.dumps({"reply": {"v": row}}) for row in X.tolist()), key="reply.w")


def test_parquet_reads_alike_without_pandas(tmp_path):
    times = pd.to_datetime(17 * 10**17 + 1_000_000_007 * np.arange(len(X)))
    pd.DataFrame(X, times, NAMES).assign(day=times.to_period("D")).to_parquet(tmp_path / "t")
    script = f"""
import sys

class Absent:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name=name)

sys.meta_path.insert(0, Absent())
from gnrfm_scale.io.readers import open_source
source = open_source({str(tmp_path / "t")!r}, spool=print)
print(source.read(0, 23).tolist(), source.read_ids(0, 23).tolist())
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed == f"{X.tolist()} {list(map(str, times))}\n"
