"""Text that is no plain table, held to what each format's own library reads."""

import gzip
import io

import numpy as np
import pytest
import scipy.io
from reader_checks import CLASSES, IDS, SPARSE_X, X, assert_reads, doubts, labels_of, open_data
from scipy.sparse import coo_array
from sklearn.datasets import dump_svmlight_file

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.text import lines

SQUARE = SPARSE_X[:6]
WORDS = ["the", ",", '"', '"Well', 'done"', "#", "%", "a\xa0b", ". . .", "name", "1990", "NA"]
WORDS += [*IDS[len(WORDS) + 1 :], "total"]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", 100)

    def read(content, **options):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return open_data(tmp_path / "t", tmp_path, 4000, **options)

    return read


def market(matrix, **options):
    scipy.io.mmwrite(content := io.BytesIO(), matrix, **options)
    return content.getvalue()


def libsvm(rows, labels, **options):
    dump_svmlight_file(rows, labels, content := io.BytesIO(), **options)
    return content.getvalue()


@pytest.mark.parametrize("store", [coo_array, np.asarray])
@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (SPARSE_X, {"comment": "two\nlines"}),
        ((10 * SPARSE_X).astype(int), {}),
        (SQUARE + SQUARE.T, {"symmetry": "symmetric"}),
        (SQUARE - SQUARE.T, {"symmetry": "skew-symmetric"}),
    ],
)
def test_matrix_market(read, store, matrix, options):
    content = market(store(matrix), **options)
    assert_reads(source := read(content), matrix)
    assert_reads(read(gzip.compress(content), samples_axis="columns"), matrix.T)
    assert store is np.asarray or source.n_stored == np.count_nonzero(matrix)


def test_matrix_market_pattern_and_repeats(read):
    assert_reads(read(market(coo_array(SPARSE_X), field="pattern")), SPARSE_X != 0)
    content = "%%MatrixMarket matrix coordinate real general\n2 2 3\n2 2 1\n\n1  1\t3\n2 2 1\n"
    assert_reads(read(content), np.array([[3, 0], [0, 2]]))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("real general\n2 2 2\n1 1 1\n", "declares 2 entries, but holds 1"),
        ("real general\n2 2 1\n1 1 1\n2 2 1\n", "declares 1 entries, but holds 2"),
        ("real general\n2 2 2\n1 1 1\n0 1 1\n", "Line 4 .* counting from 1"),
        ("real general\n2 2 2\n1 1 1,5\n2 1 1\n", "Line 3 "),
        ("complex general\n2 2 1\n1 1 1 1\n", "complex"),
        ("real sideways\n2 2 1\n1 1 1\n", "Matrix Market header"),
    ],
)
def test_faulty_matrix_market(read, body, message):
    with pytest.raises(InputError, match=message):
        read("%%MatrixMarket matrix coordinate " + body)


@pytest.mark.parametrize(
    ("prefix", "genes", "suffix"), [("", "genes", ""), ("GSM1_", "features", ".gz")]
)
def test_10x_folder(tmp_path, prefix, genes, suffix):
    def write(name, content):
        (folder / f"{prefix}{name}{suffix}").write_bytes(
            gzip.compress(content) if suffix else content
        )

    (folder := tmp_path / "counts").mkdir()
    write("matrix.mtx", market(coo_array(SPARSE_X.T)))
    write("barcodes.tsv", "\n".join(IDS).encode())
    write(f"{genes}.tsv", "".join(f"ENSG{g}\t{g}\tGene Expression\n" for g in "abcdef").encode())
    for data in (folder, folder / f"{prefix}matrix.mtx{suffix}"):
        assert_reads(source := open_data(data, tmp_path), SPARSE_X, IDS)
        assert source.feature_names == tuple("abcdef")
        assert (source.n_stored, source.warnings) == (np.count_nonzero(SPARSE_X), ())
    write("barcodes.tsv", "\n".join(IDS[1:]).encode())
    with pytest.raises(InputError, match="barcodes.* has 22 lines"):
        open_data(folder, tmp_path)


@pytest.mark.parametrize(
    "options",
    [{"zero_based": True, "comment": "about"}, {"zero_based": False, "query_id": CLASSES}],
)
def test_libsvm(read, tmp_path, options):
    assert_reads(source := read(libsvm(SPARSE_X, CLASSES, **options)), SPARSE_X)
    assert source.n_stored == np.count_nonzero(SPARSE_X)
    assert labels_of(tmp_path / "t") == CLASSES.tolist()
    with pytest.raises(InputError, match="Line 24 of the libsvm"):
        read(libsvm(X, CLASSES) + b"1 2:\n")


def test_libsvm_parts_share_their_indices(tmp_path):
    (tmp_path / "1.svm").write_text("1 1:2.5\n-1\n")
    (tmp_path / "2.svm").write_text("1,2 0:1 2:3\n")
    assert_reads(open_data(tmp_path, tmp_path), np.array([[0, 2.5, 0], [0, 0, 0], [1, 0, 3]]))


@pytest.mark.parametrize("header", ["", "23 6\n"], ids=["GloVe", "word2vec"])
def test_word_vectors(read, header):
    rows = [" ".join([word, *map(str, x)]) + " \n" for word, x in zip(WORDS, X, strict=True)]
    assert_reads(source := read(header + "".join(rows)), X, WORDS)
    assert not source.warnings
    assert ("cut short" in doubts(read(header + "".join(rows[:-2])))) == bool(header)
    with pytest.raises(InputError, match="Line 7[01] "):
        read(header + "".join(rows * 3) + "short 1.5 2.5\n")


def test_numbered_nodes_are_ids(read):
    nodes = list(map(str, np.random.default_rng(0).permutation(len(X))))
    rows = [" ".join([node, *map(str, x)]) for node, x in zip(nodes, X, strict=True)]
    assert_reads(read("\n".join(["23 6", *rows])), X, nodes)


ROWS = [",".join(map(str, row)) for row in X]


def test_arff_declares_its_columns(read, tmp_path):
    text = "% note\n@RELATION r\n" + "".join(f"@attribute '{c} 1' REAL\n" for c in "abcdef")
    text += "@attribute kind {0,1,2,3,4,5,6}\n\n@data\n"
    text += "".join(f"{row},{k}\n" for row, k in zip(ROWS, CLASSES, strict=True)) + "%\n"
    assert_reads(source := read(text), X)
    assert source.feature_names[0] == "a 1"
    assert "kind" in doubts(source)
    assert labels_of(tmp_path / "t", "kind") == CLASSES.tolist()
    assert_reads(read(text, keep_columns=("7",)), np.c_[X, CLASSES])


@pytest.mark.parametrize(
    "preamble",
    [
        "# Created by Octave 9\n# name: X\n# type: matrix\n# rows: 23\n# columns: 6\n",
        "ply\nformat ascii 1.0\nelement vertex 23\nproperty float x\nend_header\n",
        "VERSION .7\nFIELDS x y z u v w\nPOINTS 23\nDATA ascii\n",
    ],
)
def test_one_declared_table(read, preamble):
    body = "\n".join([*ROWS, ""]).replace(",", " ")
    assert_reads(read(preamble + body), X)
    with pytest.raises(InputError, match="declares 23 rows but holds 46"):
        read(preamble + 2 * body)


def test_quoted_cell_may_hold_what_looks_like_a_row(read):
    rows = "".join(f'{row},"log:\n1,2,3,4,5,6,x\nend"\n' for row in ROWS)
    assert_reads(read("a,b,c,d,e,f,note\n" + rows), X)


@pytest.mark.parametrize("shape", [(8, 8), (4, 4, 4)])
def test_entries_in_any_order_are_doubted(read, shape):
    places = np.random.default_rng(0).permutation(list(np.ndindex(shape)))
    rows = "".join(f"{' '.join(map(str, place))} {i}.5\n" for i, place in enumerate(places))
    assert "entries of a sparse" in doubts(read(rows))
