"""A fitted model gets its features by name, and no role is guessed again."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr
from anndata import AnnData
from reader_checks import CLASSES, IDS, X, assert_reads, doubts

from gnrfm_scale import GNRFM
from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers import open_source
from gnrfm_scale.io.readers.fitted import for_model
from gnrfm_scale.pipeline.attributes import new_attributes

pytestmark = pytest.mark.filterwarnings("ignore::gnrfm_scale.errors.DataWarning")

FRAME = pd.DataFrame(X, columns=["activity", *"bcdef"])


@pytest.fixture
def reopen(tmp_path):
    def opened(data, options):
        if isinstance(data, str):
            (tmp_path / "t").write_text(data)
            data = tmp_path / "t"
        return open_source(data, options, spool=lambda: Location.of(tmp_path))

    def reopen(fitted_on, data, **options):
        fit = new_attributes("clustering", opened(fitted_on, ReadOptions(**options)))["input"]
        return opened(data, for_model(ReadOptions(), fit))

    return reopen


@pytest.mark.parametrize(
    "wrap", [pd.DataFrame, pl.from_pandas, pa.table, lambda frame: frame.to_csv(index=False)]
)
def test_tables(reopen, wrap):
    row = FRAME[:1].assign(activity=0, extra=1.5, batch=2).iloc[:, ::-1]
    source = reopen(wrap(FRAME.assign(batch=X[:, 0])), wrap(row), exclude_columns=("batch",))
    assert_reads(source, np.array([[0, *X[0, 1:]]]))
    assert doubts(source).endswith("did not use: extra.")
    with pytest.raises(InputError, match="lacks c"):
        reopen(FRAME, wrap(FRAME.rename(columns={"c": "z"})))


def test_arrays_with_named_features(reopen, tmp_path):
    wider = FRAME.assign(extra=1.0).iloc[:, ::-1]
    AnnData(scipy.sparse.csr_matrix(wider), pd.DataFrame(index=IDS), wider.T[[]]).write(
        tmp_path / "a.h5ad"
    )
    arrays = (wider.to_numpy(), da.from_array(wider.to_numpy(), 5))
    for data in (tmp_path / "a.h5ad", *(xr.DataArray(a, [IDS, list(wider)]) for a in arrays)):
        assert_reads(source := reopen(FRAME, data), X, IDS)
        assert "Left out 1 features" in doubts(source)


def test_repeated_names_keep_their_order(reopen):
    frame = FRAME.set_axis(list("aabcde"), axis=1)
    assert_reads(reopen(frame, frame.assign(label=CLASSES)), X)
    with pytest.raises(InputError, match="are called a"):
        reopen(frame, frame.iloc[:, ::-1])


def test_columns_without_names(reopen):
    text = pd.DataFrame(X).assign(k=CLASSES).to_csv(header=False, index=False)
    assert_reads(reopen(text, text.partition("\n")[0]), X[:1])
    assert_reads(reopen(X, pd.DataFrame(X).iloc[:, ::-1]), X)
    assert_reads(reopen(X, FRAME.assign(activity=0)), X * [0, 1, 1, 1, 1, 1])


def test_vectors_and_ids_keep_their_columns(reopen):
    frame = pd.DataFrame({"u": list(2 * X), "v": list(X), "title": IDS})
    assert_reads(reopen(frame, frame, key="v", id_column="title"), X, IDS)


def test_libsvm_keeps_its_indices(reopen):
    source = reopen("1 0:1 3:2\n", "1 1:5\n1 2:6 9:7\n")
    assert_reads(source, np.array([[0, 5, 0, 0], [0, 0, 6, 0]]))
    assert "Left out 1 values" in doubts(source)


def test_transform():
    frame = pl.from_pandas(FRAME)
    factors = GNRFM().fit(frame)
    with pytest.warns(DataWarning, match="extra"):
        codes = factors.transform(frame[:, ::-1].with_columns(extra=1.5))
    np.testing.assert_allclose(codes, factors.transform(X))
