import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from reader_checks import SPARSE_X, assert_reads, open_data

WIDE = 2**30


@pytest.mark.parametrize("kind", ["object", "csr", "compressed", "parts"])
def test_rows_are_never_dense(kind, tmp_path):
    """A repeated entry, a stored zero and unsorted indices, in rows of 8 GB each if dense."""
    parts = ([1.0, 2, 3, 0, 5], [WIDE - 1, 4, 4, 7, 9], [0, 3, 3, 5])
    data = matrix = scipy.sparse.csr_array(parts, shape=(3, WIDE))
    if kind != "object":
        data = tmp_path / "in"
        data.mkdir()
        for i, part in enumerate([matrix[:1], matrix[1:]] if kind == "parts" else [matrix]):
            scipy.sparse.save_npz(data / f"{i}.npz", part, compressed=kind == "compressed")
    source = open_data(data, tmp_path)
    tracemalloc.start()
    rows = source.read_sparse(0, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
    assert source.n_stored == matrix.nnz == 5
    assert (rows.indptr.tolist(), rows.indices.tolist()) == ([0, 2, 2, 3], [4, WIDE - 1, 9])
    assert rows.data.tolist() == [5, 1, 5]


@pytest.mark.parametrize("axis", ["rows", "columns"])
@pytest.mark.parametrize("form", ["csr", "csc"])
def test_either_compressed_axis(form, axis, tmp_path):
    matrix = scipy.sparse.csr_array(SPARSE_X if axis == "rows" else SPARSE_X.T).asformat(form)
    scipy.sparse.save_npz(tmp_path / "x.npz", matrix)
    source = open_data(tmp_path / "x.npz", tmp_path, memory_limit=2000, samples_axis=axis)
    assert source.n_stored == matrix.nnz
    assert_reads(source, SPARSE_X)


def test_shapes_before_flattening(tmp_path):
    cube = np.zeros((4, 5, 6))
    images, pixels = open_data(cube, tmp_path), open_data(cube, tmp_path, pixels=True)
    assert (images.sample_shape, images.grid_shape, images.n_stored) == ((5, 6), None, None)
    assert (pixels.sample_shape, pixels.grid_shape) == (None, (4, 5))
