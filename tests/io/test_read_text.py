import bz2
import gzip
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from reader_checks import CLASSES, IDS, X, assert_reads, labels_of, open_data
from sklearn.datasets import load_digits

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.readers.text import table as text_table

pytestmark = pytest.mark.filterwarnings("error::gnrfm_scale.errors.DataWarning")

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
    "semicolons": FRAME.to_csv(sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "blanks": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": FRAME.to_csv(quoting=1),
    "title": "Measurements, 2024\n\n" + CLEAN,
    "padded title": "Measurements,,,,,,,\n,,,,,,,\n" + CLEAN,
    "units": f"{HEADER}\n,cm,-,-,-,-,kg,\n{BODY}",
    "comments": "# made by a script\n" + CLEAN.replace("s9,", "# a pause\ns9,"),
    "empty rows": CLEAN.replace("s9,", "\n,,,,,,,\ns9,") + "\n\n\x1a",
    "trailing delimiter": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}" for line in CLEAN.splitlines(keepends=True)),
    "joined": CLEAN.replace("s9,", f"\ufeff{HEADER}\ns9,"),
    "R row names": CLEAN.removeprefix("id,"),
    "typographic minus": CLEAN.replace("-", "−"),
    "numbered columns": pd.DataFrame(X, IDS).to_csv(),
    "wavelengths": pd.DataFrame(X, FRAME.index, np.arange(6) + 400.5).to_csv(),
    "no header": FRAME.drop(columns="label").to_csv(header=False),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(text_table, "_BATCH_CELLS", 50)

    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return open_data(tmp_path / "t.csv", tmp_path, **options)

    return read


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_ordinary_file_reads_as_the_clean_one(read, content):
    assert_reads(read(content), X, IDS)


@pytest.mark.parametrize(
    "content",
    [BARE, "0,1,2,3,4,5\n" + BARE, "# a b c d e f\n" + BARE.replace(",", " "), "Title\n" + BARE],
    ids=["bare", "pandas", "numpy", "title"],
)
def test_table_of_numbers_alone(read, content):
    assert_reads(read(content), X)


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
    with pytest.warns(DataWarning, match=f"Left out column {position + 1}"):
        assert_reads(read(content), X)
    assert_reads(read(content, keep_columns=(str(position + 1),)), frame.to_numpy())


def test_doubtful_columns_give_warnings(read):
    with pytest.warns(DataWarning, match="quality .* may be classes"):
        assert read(CLEAN.replace("label", "quality")).n_features == 7
    with pytest.warns(DataWarning, match="do not hold numbers: day"):
        assert_reads(read(FRAME.assign(day="2024-05-01").to_csv()), X, IDS)


def test_classes_among_small_whole_numbers_give_a_warning(read):
    pixels, digit = load_digits(return_X_y=True)
    table = pd.DataFrame(np.c_[pixels, digit], dtype=int)
    with pytest.warns(DataWarning, match="Column 65 .* may be classes"):
        read(table.to_csv(header=False, index=False))
    assert_reads(read(table.iloc[:, :64].to_csv(header=False, index=False)), pixels)


def test_ids_keep_their_spelling(read):
    ids = ["name", "#8", "007", "1e3", "a,b"]
    assert_reads(read(pd.DataFrame(X[:5], ids, list("abcdef")).to_csv()), X[:5], ids)


def test_legacy_code_page(read):
    with pytest.warns(DataWarning, match="Line 11 .* Windows-1252"):
        assert read(CLEAN.replace("s9", "Zoë").encode("cp1252")).read_ids(9, 10) == ["Zoë"]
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
        ("a;b\n1,234;2", "Line 2 .*'1,234'.*--decimal"),
        ("a;b\n1.234;2", "Line 2 .*'1.234'.*--decimal"),
        ("a;b\n1,5;2.5", "mixes decimal marks"),
        ("a;b\n1,5;2.500", "'2.500' in line 2, column b .* ambiguous"),
        ("0,1,2\n4,5,6", "--header-line 1"),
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
    ],
    ids=lambda value: re.sub(r"\W", "", str(value))[-16:],
)
def test_faulty_or_ambiguous_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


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
