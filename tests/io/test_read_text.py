import bz2
import gzip
import lzma
import re
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from reader_checks import CLASSES, IDS, X, assert_reads, doubts, labels_of, open_data
from sklearn.datasets import load_digits

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.text import arrow_csv, lines
from gnrfm_scale.io.readers.text import table as text_table

FRAME = pd.DataFrame(X, pd.Index(IDS, name="id"), list("abcdef")).assign(label=CLASSES)
CLEAN = FRAME.to_csv(lineterminator="\n")
HEADER, _, BODY = CLEAN.partition("\n")
BARE = pd.DataFrame(X).to_csv(header=False, index=False)

SAVED = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "semicolons": FRAME.to_csv(sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "blanks": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": FRAME.to_csv(quoting=1),
    "title": "Measurements, 2024\n\n" + CLEAN,
    "padded title": "Measurements,,,,,,,\n,,,,,,,\n" + CLEAN,
    "units": f"{HEADER}\n,cm,-,-,-,-,kg,\n{BODY}",
    "no units": f"{HEADER}\n,-,-,-,-,-,-,-\n{BODY}",
    "comments": "# made by a script\n" + CLEAN.replace("s9,", "# a pause\ns9,"),
    "empty rows": CLEAN.replace("s9,", "\n,,,,,,,\ns9,") + "\n\n\x1a",
    "trailing delimiter": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}" for line in CLEAN.splitlines(keepends=True)),
    "joined": CLEAN.replace("s9,", f"\ufeff{HEADER}\ns9,"),
    "R row names": CLEAN.removeprefix("id,"),
    "typographic minus": CLEAN.replace("-", "−"),
    "numbered columns": pd.DataFrame(X, IDS).to_csv(),
    "wavelengths": pd.DataFrame(X, FRAME.index, np.arange(6) + 400.5).to_csv(),
    "joined wavelengths": "".join(
        pd.DataFrame(X, FRAME.index, np.arange(6) + 400.5)[rows].to_csv()
        for rows in (slice(11), slice(11, None))
    ),
    "no header": FRAME.drop(columns="label").to_csv(header=False),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(text_table, "_BATCH_CELLS", 50)
    monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", 150)

    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return open_data(tmp_path / "t.csv", tmp_path, **options)

    return read


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_ordinary_file_reads_as_the_clean_one(read, content):
    assert_reads(source := read(content), X, IDS)
    assert all("column label (labels)" in doubt for doubt in source.warnings)


@pytest.mark.parametrize(
    "content",
    [BARE, "0,1,2,3,4,5\n" + BARE, "# a b c d e f\n" + BARE.replace(",", " "), "Title\n" + BARE],
    ids=["bare", "pandas", "numpy", "title"],
)
def test_table_of_numbers_alone(read, content):
    assert_reads(source := read(content), X)
    assert not source.warnings


def test_zipped_text(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", CLEAN)
    assert_reads(open_data(tmp_path / "t.zip", tmp_path), X, IDS)


def test_columns_are_reported_and_can_be_chosen(read):
    assert read(CLEAN).notes[1:] == (
        "Features are the columns a, b, c, d, e, f.",
        "Ids are the column id.",
        "Left out: label (labels).",
    )
    source = read(CLEAN, id_column="a", exclude_columns=("B", "4"), keep_columns=("label",))
    assert_reads(source, np.c_[X[:, 3:], CLASSES], X[:, 0].astype(str))
    with pytest.raises(InputError, match="no column 'z'. It has id, a, b"):
        read(CLEAN, exclude_columns=("z",))


def test_samples_in_columns(read):
    source = read(FRAME.drop(columns="label").T.to_csv(), samples_axis="columns")
    assert_reads(source, X, IDS)
    assert source.feature_names == tuple("abcdef")
    with pytest.raises(InputError, match="row 'label'"):
        read(FRAME.T.to_csv(), samples_axis="columns")


def test_y_is_a_coordinate_next_to_x(read):
    assert_reads(read("x,y,z,u,v,w\n" + BARE), X)
    assert_reads(read("y,a,b,c,d,e\n" + BARE), X[:, 1:])


@pytest.mark.parametrize("position", [0, 6])
def test_nameless_class_column_is_left_out_with_a_warning(read, position):
    frame = pd.DataFrame(X)
    frame.insert(position, "k", CLASSES)
    content = frame.to_csv(header=False, index=False)
    assert_reads(source := read(content), X)
    assert f"column {position + 1} (seems to be labels)" in doubts(source)
    assert_reads(source := read(content, keep_columns=(str(position + 1),)), frame.to_numpy())
    assert not source.warnings


def test_doubtful_columns_give_warnings(read):
    source = read(CLEAN.replace("label", "quality"))
    assert source.n_features == 7
    assert re.search("quality .* may be classes", doubts(source))
    assert_reads(source := read(FRAME.assign(day="2024-05-01").to_csv()), X, IDS)
    assert "do not hold numbers: day" in doubts(source)
    assert "column label (labels)" in doubts(source)
    assert not read(CLEAN, exclude_columns=("label",)).warnings


def test_classes_among_small_whole_numbers_give_a_warning(read, monkeypatch):
    pixels, digit = load_digits(return_X_y=True)
    table = pd.DataFrame(np.c_[pixels, digit], dtype=int)
    monkeypatch.undo()
    assert re.search(
        "Column 65 .* may be classes", doubts(read(table.to_csv(header=False, index=False)))
    )
    assert_reads(source := read(table.iloc[:, :64].to_csv(header=False, index=False)), pixels)
    assert not source.warnings


@pytest.mark.parametrize("position", [0, 3])
def test_record_numbers_are_never_features_in_silence(read, position):
    frame = pd.DataFrame(X)
    frame.insert(position, "k", np.random.default_rng(0).integers(10**6, 2 * 10**6, len(X)))
    source = read(frame.to_csv(header=False, index=False))
    assert re.search(f"Column {position + 1} .* record numbers", doubts(source))


def test_counted_words_are_features_whatever_they_mean(read):
    counts = np.random.default_rng(0).poisson(1, (40, 7))
    words = ["ant", "class", "file", "key", "name", "type", "label"]
    assert_reads(
        source := read(pd.DataFrame(counts, columns=words).to_csv(index=False)), counts[:, :6]
    )
    assert re.search("(?s)column label .*file, key, name .* used as a feature", doubts(source))


def test_every_level_of_an_index_is_left_out(read):
    times = np.arange(len(X)) / 4
    frame = pd.DataFrame(X, [IDS, times], list("abcdef"))
    assert_reads(source := read(frame.to_csv()), X, IDS)
    assert "column 2 (index)" in doubts(source)
    assert_reads(read(frame.droplevel(0).to_csv()), X, times.astype(str))
    assert not read(frame.reset_index(drop=True).to_csv()).warnings


def test_numbers_that_name_the_columns_are_no_samples(read):
    nm = [str(900 + 2 * i) for i in range(6)]
    assert_reads(read(pd.DataFrame(X, IDS, ["Sugar", *nm[1:]]).to_csv()), X, IDS)
    assert_reads(read(pd.DataFrame(X, IDS, nm).to_csv()), X, IDS)
    body = pd.DataFrame(X, IDS).to_csv(header=False)
    falling, rising = ",".join(nm[::-1]), ",".join(nm)
    for content in (f"per cm,{falling}\nnm,{rising}\n", f"id,a,b,c,d,e,f\nnm,{rising}\n"):
        with pytest.raises(InputError, match="Line 2 .* may name the columns"):
            read(content + body)
        assert_reads(read(content + body, header_line=2), X, IDS)


@pytest.mark.parametrize("ids", [[f"id_{i}" for i in range(len(X))], ["name", *IDS[1:]]])
def test_sample_with_a_usual_name_is_no_header(read, ids):
    assert_reads(read(pd.DataFrame(X, ids).to_csv(header=False)), X, ids)


@pytest.mark.parametrize(
    ("line", "why"),
    [(",,,,,", "empty"), ("#1,2,3,4,5,6", "commented out"), ("0,1,2,3,4,5", "the same as")],
)
def test_skipped_rows_are_counted(read, line, why):
    rows = BARE.splitlines()
    source = read("\n".join(["0,1,2,3,4,5", *rows[:9], line, *rows[9:]]))
    assert_reads(source, X)
    assert re.search(f"Skipped 1 line.* {why}.* line 11", doubts(source))


def test_entries_of_a_sparse_matrix_give_a_warning(read):
    content = "".join(f"{i},{j},{value}\n" for (i, j), value in np.ndenumerate(X))
    assert "(row, column, value)" in doubts(read(content))


@pytest.mark.parametrize("seed", range(6))
def test_valid_csv_is_read_whatever_its_text(read, seed):
    rng = np.random.default_rng(seed)
    words = ["late.\n", "May 3, 2021", '"', ",", "\n\n", "# 1", "5", " ", "a;b", "\t", "é"]
    notes = ["x" + "".join(rng.choice(words, rng.integers(5))) for _ in X]
    notes[5] *= 70_000 if seed == 0 else 1
    frame = FRAME.drop(columns="label").mask(rng.random(X.shape) < 0.1)
    expected = frame.to_numpy()
    frame.insert(seed + 1, "note", notes)
    assert_reads(read(frame.to_csv(sep=",;\t"[seed % 3])), expected, IDS)


def test_arrow_parses_ordinary_rows_even_with_gaps(read, monkeypatch):
    frame = pd.DataFrame(X, IDS, list("abcdef")).mask(np.eye(6, dtype=bool)[np.arange(23) % 6])
    frame["f"] = X[:, 5] > 0
    parse, n_rows = arrow_csv.ArrowCsvParser.parse, []
    monkeypatch.setattr(
        arrow_csv.ArrowCsvParser,
        "parse",
        lambda *given: n_rows.append(len(parse(*given)[0])) or parse(*given),
    )
    assert_reads(read(frame.to_csv()), frame.to_numpy(float), IDS)
    assert sum(n_rows) == len(X)


def test_blank_lines_are_not_held(read, monkeypatch):
    monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", 2**16)
    content = gzip.compress(BARE.encode()) + gzip.compress((b" " * 999 + b"\n") * 1000) * 8
    read(BARE)
    tracemalloc.start()
    source = read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_reads(source, X)
    assert peak < 4e6


def test_ids_keep_their_spelling(read):
    ids = ["name", "#8", "007", "1e3", "a,b"]
    assert_reads(read(pd.DataFrame(X[:5], ids, list("abcdef")).to_csv()), X[:5], ids)


def test_legacy_code_page(read):
    source = read(CLEAN.replace("s9", "Zoë").encode("cp1252"))
    assert source.read_ids(9, 10) == ["Zoë"]
    assert re.search("Line 11 .* Windows-1252", doubts(source))
    content = CLEAN.replace("s9", "Юля").encode("cp1251")
    assert read(content, encoding="cp1251").read_ids(9, 10) == ["Юля"]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            "a,b\n,1\nNA,?\n2,#N/A\n#N/A,3",
            {},
            [[np.nan, 1], [np.nan] * 2, [2, np.nan], [np.nan, 3]],
        ),
        ("NA,NA\n1,2\n3,4", {}, [[np.nan, np.nan], [1, 2], [3, 4]]),
        ("a;b\n1.234,5;2\n3.000;1 000,25", {}, [[1234.5, 2], [3000, 1000.25]]),
        ('a,b\n"1,234.5",TRUE\n1D2,false', {}, [[1234.5, 1], [100, 0]]),
        ("a;b\n1,234;2", {"decimal": ","}, [[1.234, 2]]),
        ("a;b\n1,234;2", {"decimal": "."}, [[1234, 2]]),
        ("1,2,3\n4,5,6", {}, [[1, 2, 3], [4, 5, 6]]),
        ("2 3\n1 2 3\n4 5 6", {"header_line": 1}, [[1, 2, 3], [4, 5, 6]]),
        ("0,1,2\n4,5,6", {"header_line": 0}, [[0, 1, 2], [4, 5, 6]]),
        ("1:2\n4:5", {"delimiter": ":"}, [[1, 2], [4, 5]]),
    ],
)
def test_spellings_of_numbers(read, content, options, expected):
    assert_reads(read(content, **options), np.array(expected))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b,c\n", "no data|no column of numbers"),
        ("a;b\n1,234;2", "Line 2 .*'1,234'.*'decimal'"),
        ("a;b\n1.234;2", "Line 2 .*'1.234'.*'decimal'"),
        ("a;b\n1,5;2.5", "mixes decimal marks"),
        ("a;b\n1,5;2.500", "'2.500' in line 2, column b .* ambiguous"),
        ("0,1,2\n4,5,6", "'header_line': 1"),
        ("a,b\n1,5%\n2,7%", "'5%' in line 2, column b"),
        ("a,b\n1,\n2,", "Column b .* is empty"),
        ("1,2\n" + BARE, "Line 1 .* 2 value"),
        ("1,2,x,4,5,6\n" + BARE, "'x' in line 1, column 3"),
        ("id,a,b,c,label\n" + BODY, "header of 5 names"),
        (CLEAN + "s23,1,2\n", "Line 25 .* 3 value"),
        (CLEAN + "s23,1,2,3,4,5,6,7,8\n", "Line 25 .* 9 value"),
        (CLEAN + "s23,1,2,3,4,5,1O,7\n", "'1O' in line 25, column f"),
        (CLEAN + "Total,1,2,3,4,5,6,7\n", "Line 25 .* summary"),
        (CLEAN.replace("s9,", '"s9,'), "Line 11 .* quotation mark"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        ("[[1, 2], [3, 4]]", "JSON"),
        ('{\n "a": [1, 2],\n "b": [3, 4]\n}', "JSON"),
        ("% about\n" * 80 + "@RELATION iris\n@attribute a real\n@data\n{0 1.5}\n", "ARFF"),
        ("ncols 6\nnrows 24\n" + BARE.replace(",", " "), "declares 24 rows but holds 23"),
        (pd.DataFrame(X, IDS, [list("aaabbb"), [1, 2, 3] * 2]).to_csv(), "Line 2 .* may name"),
        (f"{HEADER},note\n" + BODY.replace("\n", ",x\n")[:-2] + '"x\n', "Line 24 .* quotation"),
        ("version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
        (b"2 2\nthe \0\0\x80?\0\0\0@\n", "word2vec's binary"),
        (b"SQLite format 3\0", "SQLite"),
        (CLEAN.replace("s9,", '"s9,').replace("s10,", 's10",'), "Line 11 .* quotation mark"),
    ],
    ids=lambda value: re.sub(r"\W", "", str(value))[-16:],
)
def test_faulty_or_ambiguous_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("text", ["2 4 3\n1,2 1:0.5 3:1\n0 0:1 2:2\n", "1 |f a:1\n-1 |f a:3\n"])
def test_likeness_to_another_format_is_only_a_warning(read, text):
    assert "looks like a variant of libsvm's format" in doubts(read(text))


def test_fault_far_below_the_leading_rows(read):
    with pytest.raises(InputError, match="'2,5' in line 1501, column 2"):
        read("1.5;2.5\n" * 1500 + "1.5;2,5\n")


@pytest.mark.parametrize(
    ("content", "key", "expected"),
    [
        (CLEAN, None, CLASSES.tolist()),
        (CLEAN, "id", IDS),
        ("3\n1\n-1\n", None, [3, 1, -1]),
        ("truth\n1.0\n2.0\n", None, [1, 2]),
        ("big cat\ndog\nbig cat\n", None, ["big cat", "dog", "big cat"]),
        ("id,species\na,cat\nb,dog\n", None, ["cat", "dog"]),
        ("Pets,\nid,species\na,cat\nb,dog\n", None, ["cat", "dog"]),
        ('id,class\na,"up 1 or 2 m"\n', None, ["up 1 or 2 m"]),
        ("animal\ncat\ndog\n", "animal", ["cat", "dog"]),
        ("0.5,cat\n0.7,dog\n", "2", ["cat", "dog"]),
    ],
)
def test_labels(tmp_path, content, key, expected):
    (tmp_path / "y.txt").write_text(content)
    assert labels_of(tmp_path / "y.txt", key) == expected
