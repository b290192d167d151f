"""Ids leave in a table with the type and the value that they came with."""

import json
from datetime import date, datetime
from decimal import Decimal
from uuid import UUID

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr
from reader_checks import X, open_data

from gnrfm_scale.cli.main import main
from gnrfm_scale.io.convert import write_zarr
from gnrfm_scale.io.ids import restored
from gnrfm_scale.io.location import Location

UUIDS = [UUID(int=7**45), UUID(int=0), None]
TIMES = [datetime(1800, 1, 2, 3, 4, 5), datetime(2024, 7, 1), None]
KEYS = [
    pa.array([-128, 127, None], pa.int8()),
    pa.array([-(2**63), 2**53 + 1, None]),
    pa.array([2**64 - 1, 0, 1], pa.uint64()),
    pa.array([-0.1, 1e30, None], pa.float32()),
    pa.array([Decimal(10**37 + 1), Decimal(-1), None], pa.decimal128(38, 0)),
    pa.array([key and key.bytes for key in UUIDS], pa.uuid()),
    pa.array([b"\xff\\\0", b"\\x41", b"plain"]),
    pa.array([date(1, 1, 1), date(9999, 12, 31), None]),
    pa.array(TIMES, pa.timestamp("ms")),
    pa.array([10**18 + 1, -(5 * 10**18), None], pa.timestamp("ns", "Europe/Berlin")),
    pa.array(["007", "-1", "é"]),
    pa.array([b"\xff", b"\\xff", b"\\x5c786666", b"\\x", b"\\xFF", b"a\t", b"a\0"]),
]


def exported(source):
    return restored(source.read_ids(0, source.n_samples), source.id_type)


def table_of(keys):
    return pa.table({"id": keys, "a": X[: len(keys), 0], "b": X[: len(keys), 1]})


@pytest.mark.parametrize("keys", KEYS, ids=lambda keys: str(keys.type))
def test_tables(tmp_path, keys):
    table = table_of(keys)
    pq.write_table(table, tmp_path / "t.parquet")
    pyarrow.feather.write_feather(table, tmp_path / "t.arrow")
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    for data in (table, frame, tmp_path / "t.arrow", tmp_path / "t.parquet"):
        source = open_data(data, tmp_path, id_column="id")
        assert exported(source).equals(keys), data
    write_zarr(source, Location.of(tmp_path / "t.zarr"), overwrite=False)
    assert exported(open_data(tmp_path / "t.zarr", tmp_path)).equals(keys)


@pytest.mark.parametrize(
    ("index", "keys"),
    [
        (pd.Index([2**53 + 1, None, -1], "Int64"), pa.array([2**53 + 1, None, -1])),
        (pd.CategoricalIndex([2**53 + 1, None, -1]), pa.array([2**53 + 1, None, -1])),
        (pd.Index([2**64 - 1, 0, 1], object), KEYS[2]),
        (pd.Index([10**37 + 1, -1, None], object), KEYS[4]),
        (pd.Index(UUIDS), KEYS[5]),
        (pd.Index(KEYS[6].to_pylist()), KEYS[6]),
        (pd.DatetimeIndex(TIMES).as_unit("ms"), KEYS[8]),
        (pd.Index(KEYS[9].to_pandas()), KEYS[9]),
        (pd.Index([1, "a", 2.5]), pa.array(["1", "a", "2.5"])),
    ],
)
def test_index_of_pandas(tmp_path, index, keys):
    assert exported(open_data(pd.DataFrame(X[:3], index), tmp_path)).equals(keys)


def test_index_that_pandas_saves_as_a_range(tmp_path):
    frame = pd.DataFrame(X[:3], pd.RangeIndex(70, 79, 3, name="ticket")).add_prefix("x")
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_feather(tmp_path / "t.arrow")
    for data in tmp_path.iterdir():
        assert exported(open_data(data, tmp_path)).equals(pa.array([70, 73, 76]))
    assert not open_data(pa.table(frame)[1:], tmp_path).has_ids


def test_other_containers(tmp_path):
    keys = np.array([2**64 - 1, 0, 1], ">u8")
    np.savez(tmp_path / "t.npz", X=X[:3], ids=keys)
    zarr.save_group(tmp_path / "t.zarr", X=X[:3], ids=keys)
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["X"], file["ids"] = X[:3], keys
        file["ids"].attrs["_FillValue"] = np.uint64(5)
    rows = table_of(KEYS[2]).to_pylist()
    (tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, rows)))
    held = xr.DataArray(X[:3], {"sample": keys.astype("u8")}, ("sample", "feature"))
    for data in (*tmp_path.iterdir(), held, pl.from_arrow(table_of(KEYS[2])).lazy()):
        assert exported(open_data(data, tmp_path)).equals(KEYS[2]), data


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        (pa.array([255], pa.uint8()), pa.array([-1, 255], pa.int16())),
        (["a"], pa.array(["-1", "a"])),
    ],
)
def test_parts_of_two_types(tmp_path, last, expected):
    for i, keys in enumerate([pa.array([-1], pa.int8()), last]):
        pq.write_table(table_of(keys), tmp_path / f"{i}.parquet")
    assert exported(open_data(tmp_path, tmp_path)).equals(expected)


def test_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.eye(6)[np.arange(120) % 3] + np.random.default_rng(0).normal(0, 0.05, (120, 6))
    keys = pa.array(np.arange(120, dtype="f4") - 60.5)
    pq.write_table(pa.table({"key": keys, "vector": list(rows)}), "in.parquet")
    for command in (
        "cluster in.parquet fit.zarr --n-clusters 3 --id-column key --export fit.csv",
        "predict fit.zarr in.parquet new.zarr --export out-1.parquet",
        "update fit.zarr in.parquet more.zarr --export out-2.parquet",
        "relabel fit.zarr two.zarr --n-clusters 2 --export out-3.parquet",
        "map fit.zarr out-4.parquet",
    ):
        assert main([*command.split(), "--quiet"]) == 0
    assert pd.read_csv("fit.csv")["id"].tolist() == keys.to_pylist()
    for i in range(1, 5):
        assert pq.read_table(f"out-{i}.parquet")["id"].combine_chunks().equals(keys)
