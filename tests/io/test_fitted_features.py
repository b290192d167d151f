"""A fitted model gets its features by name, and no role is guessed again."""

import gc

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
from gnrfm_scale.io.readers.purpose import for_model
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.facts import Identity, InputFacts
from gnrfm_scale.pipeline.formats import input_attributes
from gnrfm_scale.pipeline.resume import Checkpoint, EarlierRuns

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
        fit = input_attributes(InputFacts.of(opened(fitted_on, ReadOptions(**options))))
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


def test_an_index_does_not_take_the_name_of_a_numbered_column(reopen):
    text = pd.DataFrame(X).to_csv()
    assert_reads(reopen(text, text), X, list(map(str, range(len(X)))))


def test_ids_in_place_of_a_nameless_feature_are_doubted(reopen):
    assert "even id." in doubts(reopen(X, FRAME.iloc[:, :5].assign(id=range(len(X)))))
    assert "even 1." in doubts(reopen(FRAME, FRAME.iloc[:, :5].to_csv(header=False)))


def for_old_model(data, folder, names):
    options = for_model(ReadOptions(), {"n_features": len(names), "feature_names": names})
    return open_source(data, options, spool=lambda: Location.of(folder))


@pytest.mark.parametrize(
    ("coordinate", "encoding", "names"),
    [
        (pd.date_range("2020", periods=6), {}, list("012345")),
        (range(6), {"_FillValue": -1}, [f"{i}.0" for i in range(6)]),
        (
            np.arange(6) / 10,
            {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1},
            [f"0.{i}" for i in range(6)],
        ),
    ],
)
def test_coordinates_as_format_1_spelt_them(tmp_path, coordinate, encoding, names):
    data = xr.Dataset({"v": (("s", "f"), X)}, {"f": coordinate})
    data.to_zarr(tmp_path / "x", encoding={"f": encoding}, consolidated=False)
    assert_reads(for_old_model(tmp_path / "x", tmp_path, names), X)
    with pytest.raises(InputError, match="lacks"):
        for_old_model(tmp_path / "x", tmp_path, [*names[1:], "6"])


def test_columns_as_format_1_took_them(tmp_path):
    FRAME.set_index("f").to_parquet(tmp_path / "p")
    assert_reads(for_old_model(tmp_path / "p", tmp_path, list(FRAME)), X)
    declared = "@relation r\n" + "".join(f"@attribute {name} real\n" for name in FRAME)
    (tmp_path / "a").write_text(f"{declared}@data\n{FRAME.to_csv(header=False, index=False)}")
    assert_reads(for_old_model(tmp_path / "a", tmp_path, list("123456")), X)


def test_packed_values_as_a_checkpoint_of_format_1_saw_them(tmp_path):
    packed = (1000 * X).astype("i2")
    data = xr.Dataset({"v": (("s", "f"), packed, {"scale_factor": 0.001, "add_offset": 0.3})})
    data.to_zarr(tmp_path / "x", consolidated=False)
    earlier = EarlierRuns(
        checkpoint=Checkpoint("run", Identity(Parameters(), "", None, draws_rows=False))
    )
    options = earlier.read_options(ReadOptions())
    source = open_source(tmp_path / "x", options, spool=lambda: Location.of(tmp_path))
    assert_reads(source, ((packed * 0.001).astype("f4").astype("f8") + 0.3).astype("f4"))


def test_decompose_keeps_its_spool(tmp_path):
    FRAME.to_csv(tmp_path / "t.csv", index=False)
    factors = GNRFM(scratch=tmp_path / "scratch").fit(FRAME)
    parts = factors.decompose(tmp_path / "t.csv")
    gc.collect()
    np.testing.assert_allclose(sum(parts).compute(), X, atol=1e-2)
    del parts
    gc.collect()
    assert not list((tmp_path / "scratch").iterdir())
