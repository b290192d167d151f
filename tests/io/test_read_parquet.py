import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reader_checks import CLASSES, IDS, X, assert_reads, labels_of, open_data

from gnrfm_scale.errors import InputError

FEATURES = dict(zip("abcdef", X.T, strict=True))
EMBEDDINGS = {
    "list": pa.array(X.tolist()),
    "large": pa.array(X.tolist(), pa.large_list(pa.float64())),
    "fixed": pa.array(X.tolist(), pa.list_(pa.float64(), 6)),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(X),
}


def save(folder, columns):
    pq.write_table(pa.table(columns), folder / "x.parquet", row_group_size=5)
    return folder / "x.parquet"


@pytest.mark.parametrize("memory_limit", [None, 100], ids=["in place", "spooled"])
@pytest.mark.parametrize("features", [FEATURES, *({"v": v} for v in EMBEDDINGS.values())])
def test_features_ids_and_labels(tmp_path, features, memory_limit):
    path = save(tmp_path, {"id": IDS, **features, "label": CLASSES})
    source = open_data(path, tmp_path, memory_limit)
    assert_reads(source, X, IDS)
    assert "Left out: label" in source.notes[-1]
    assert (tmp_path / ".spool").exists() == (memory_limit is not None)
    assert labels_of(path) == CLASSES.tolist()


def test_pandas_index_gives_ids(tmp_path):
    pd.DataFrame(FEATURES, IDS).to_parquet(tmp_path / "x.parquet")
    assert_reads(open_data(tmp_path / "x.parquet", tmp_path), X, IDS)
    assert_reads(open_data(tmp_path / "x.parquet", tmp_path, samples_axis="columns"), X.T, "abcdef")


def test_nulls_are_missing(tmp_path):
    expected = np.array([[np.nan, np.nan], [1, np.nan], [2, 1]])
    for columns in ({"a": [None, 1, 2], "b": [None, None, True]}, {"v": [None, [1, None], [2, 1]]}):
        assert_reads(open_data(save(tmp_path, columns), tmp_path), expected)


def test_several_list_columns_need_a_key(tmp_path):
    path = save(tmp_path, {"u": X.tolist(), "v": (2 * X).tolist()})
    with pytest.raises(InputError, match=r"'key']`: u, v"):
        open_data(path, tmp_path)
    assert_reads(open_data(path, tmp_path, key="v"), 2 * X)


def test_lists_of_unequal_length(tmp_path):
    path = save(tmp_path, {"v": [*X.tolist(), [1.0]]})
    with pytest.raises(InputError, match="sample 23 has 1 values"):
        open_data(path, tmp_path).read(10, 24)


def test_partitioned_folder(tmp_path):
    table = pa.table({"id": IDS, **FEATURES, "batch": np.arange(len(X)) // 2})
    pq.write_to_dataset(table, tmp_path / "parts", ["batch"])
    assert_reads(open_data(tmp_path / "parts", tmp_path), X, IDS)
