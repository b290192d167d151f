"""Opens an input as the engine would, and checks it against the rows that it should give."""

import pickle
import warnings

import numpy as np

from gnrfm_scale.errors import DataWarning
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers import open_source, read_labels

X = np.random.default_rng(0).normal(size=(23, 6)).round(4)
SPARSE_X = np.where(X > 0.3, X, 0)
IDS = [f"s{i}" for i in range(len(X))]
CLASSES = np.arange(len(X)) % 3


def open_data(data, folder, memory_limit=None, **options):
    return open_source(
        data,
        ReadOptions(**options),
        spool=lambda: Location.of(folder / ".spool"),
        memory_limit=memory_limit,
    )


def open_aloud(data, folder, **options):
    """Warns of the source's doubts, as a job does."""
    source = open_data(data, folder, **options)
    for doubt in source.warnings:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return source


def assert_reads(source, expected, ids=None):
    """Whole, and in uneven ranges through the pickled readers that workers get."""
    n = len(expected)
    assert (source.n_samples, source.n_features) == expected.shape
    rows = source.read(0, n)
    assert rows.dtype == source.dtype
    assert rows.dtype.isnative
    np.testing.assert_array_equal(rows, expected)
    bounds = [(start, min(start + 7, n)) for start in range(0, n, 7)]
    readers = source.readers(bounds)
    if hasattr(readers[0], "compute"):
        readers = [reader.compute() for reader in readers]
    blocks = [read() for read in pickle.loads(pickle.dumps(readers))]
    np.testing.assert_array_equal(np.concatenate(blocks), expected)
    sparse_blocks = [source.read_sparse(*span) for span in bounds]
    assert all(block.has_canonical_format and block.data.all() for block in sparse_blocks)
    np.testing.assert_array_equal(np.vstack([block.toarray() for block in sparse_blocks]), expected)
    assert source.has_ids == (ids is not None)
    if ids is not None:
        assert [i for span in bounds for i in source.read_ids(*span)] == list(ids)


def labels_of(data, key=None):
    return np.concatenate(list(read_labels(data, key))).tolist()


def doubts(source):
    return "\n".join(source.warnings)
