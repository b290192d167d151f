"""Columns that are no features: those left out stop nothing, and texts are read as they are."""

import json
import tracemalloc
from datetime import datetime
from decimal import Decimal

import anndata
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

from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.convert import write_zarr
from gnrfm_scale.io.location import Location

ROWS = X[:4]
PLAIN = {name: ROWS[:, i] for i, name in enumerate("abcdef")}
VECTORS = {"v": list(ROWS)}
LATIN = pa.array([b"caf\xe9", b"\xff", None, b""]).view(pa.string())
FAR = pa.array([2**62, -(2**62), None, 1])
NEAR = pa.array([2**31 - 1, -(2**31), None, 1], pa.int32())
ODD_ARROW = {
    "latin": LATIN,
    "latin codes": LATIN.dictionary_encode(),
    "latin lists": pa.ListArray.from_arrays(range(5), LATIN),
    "latin maps": pa.MapArray.from_arrays(range(5), list("abcd"), LATIN),
    "records": pa.StructArray.from_arrays([LATIN, FAR.view(pa.timestamp("us"))], ["s", "t"]),
    "not spark": pa.array([{"size": "L", "indices": "none", "values": 1}] * 4),
    "times": FAR.view(pa.timestamp("ms", "UTC")),
    "no such zone": FAR.view(pa.timestamp("ns", "Nowhere/Land")),
    "dates": NEAR.view(pa.date32()),
    "clock": FAR.view(pa.time64("ns")),
    "durations": FAR.view(pa.duration("s")),
    "views": pa.array(["a", None, "b" * 40, ""], pa.string_view()),
    "byte views": pa.array([b"a", None, b"\xff" * 40, b""], pa.binary_view()),
    "lists of views": pa.array([["a"], None, [], ["b"]], pa.list_(pa.string_view())),
    "empty maps": pa.array([[]] * 4, pa.list_(pa.map_(pa.string(), pa.float64()))),
    "nulls": pa.nulls(4),
}
ODD_IN_MEMORY = {
    "runs": pa.RunEndEncodedArray.from_arrays([1, 4], ["a", "b"]),
    "union": pa.UnionArray.from_sparse(pa.array([0, 1, 0, 1], pa.int8()), [NEAR, FAR]),
    "intervals": pa.array([(1, 2, 3)] * 4, pa.month_day_nano_interval()),
    "codes of views": pa.DictionaryArray.from_arrays([0, 1, 0, 2], ODD_ARROW["views"]),
    "list views": pa.array([["a"], None, [], ["b"]], pa.list_view(pa.string())),
}
ODD_OBJECTS = [
    [1j, 2, 3, 4],
    [0.5, "a", None, 1],
    [10**400, 1, None, 2],
    ["\ud800", "a", b"\xff", None],
    [{"\ud800": 1}, {"a": [{}]}, None, {1: {2}}],
    [{}, {}, {}, {}],
    [np.array(1), np.zeros((2, 2)), object(), print],
    [Decimal("NaN"), Decimal("1e99"), Decimal("Infinity"), None],
    [datetime.max, datetime.min, pd.NaT, "soon"],
    np.array([2**40, -(2**40), 0, 1], "M8[s]"),
    pd.period_range("2020", periods=4),
    pd.interval_range(0, 4),
]
TEXTS = ["plain", 'Zoë, "a"\nb 😀', None, "long " * 500]
READ = ["plain", TEXTS[1], "", TEXTS[3][:2000]]


def assert_rows(data, folder, **options):
    source = open_data(data, folder, **options)
    np.testing.assert_array_equal(source.read(0, 4), ROWS)
    assert len(source.read_ids(0, 4)) == 4
    return source


def containers(table, folder, has_parquet=True):
    yield from (table, table.to_reader(3), table.to_pandas(types_mapper=pd.ArrowDtype))
    pyarrow.feather.write_feather(table, folder / "t.arrow")
    yield folder / "t.arrow"
    if has_parquet:
        pq.write_table(table, folder / "t.parquet", row_group_size=3)
        yield folder / "t.parquet"


@pytest.mark.parametrize("kind", ODD_ARROW | ODD_IN_MEMORY)
def test_odd_arrow_values(tmp_path, kind):
    odd = (ODD_ARROW | ODD_IN_MEMORY)[kind]
    # The first column may be taken for the ids.
    for columns in (PLAIN | {"odd": odd}, {"name": odd} | VECTORS):
        for data in containers(pa.table(columns), tmp_path, kind in ODD_ARROW):
            assert_rows(data, tmp_path)


@pytest.mark.parametrize("odd", ODD_OBJECTS)
def test_odd_python_values(tmp_path, odd):
    odd = pd.Series(odd, dtype=getattr(odd, "dtype", object))
    assert_rows(pd.DataFrame(VECTORS | {"odd": odd}), tmp_path)
    assert_rows(pd.DataFrame(PLAIN | {"odd": odd}), tmp_path, exclude_columns=["odd"])


@pytest.mark.parametrize(("odd", "cause"), [([1j] * 4, "complex"), (ODD_OBJECTS[1], "objects")])
def test_odd_features_are_refused(tmp_path, odd, cause):
    with pytest.raises(InputError, match=f"Column odd .* {cause}"):
        open_data(pd.DataFrame(PLAIN | {"odd": odd}), tmp_path)


def test_longest_integers_of_polars(tmp_path):
    frame = pl.DataFrame({"v": ROWS, "odd": pl.Series([2**126] * 4, dtype=pl.Int128)})
    assert_rows(frame, tmp_path)
    assert_rows(frame.lazy(), tmp_path)


@pytest.mark.parametrize(
    "odd", ["9" * 400, '"\\ud800"', '{"\\ud800":{}}', "[1,[2],{}]", "1e999", "{}"]
)
def test_odd_json_values(tmp_path, odd):
    lines = (f'{{"v": {json.dumps(row)}, "odd": {odd}}}\n' for row in ROWS.tolist())
    (tmp_path / "t.jsonl").write_text("".join(lines))
    assert_rows(tmp_path / "t.jsonl", tmp_path)


@pytest.mark.parametrize("odd", [["1,234"] * 4, ["1,5", "1.5"] * 2, ["5 kg"] * 4, ["9" * 5000] * 4])
def test_odd_csv_values(tmp_path, odd):
    pd.DataFrame({"v": ROWS.tolist(), "odd": odd}).to_csv(tmp_path / "t.csv", index=False)
    assert_rows(tmp_path / "t.csv", tmp_path)


def assert_texts(data, folder, expected=READ, **options):
    source = assert_rows(data, folder, text_column="text", **options)
    assert source.read_texts(0, 4).tolist() == expected, data
    return source


@pytest.mark.parametrize(
    "kind",
    [
        *(pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.binary_view()),
        *(pa.dictionary(pa.int8(), pa.string()), pa.json_()),
    ],
    ids=str,
)
def test_texts_of_tables(tmp_path, kind):
    for data in containers(pa.table(VECTORS | {"text": pa.array(TEXTS, kind)}), tmp_path):
        assert_texts(data, tmp_path)


def test_texts_of_frames_and_text_files(tmp_path):
    frame = pd.DataFrame(PLAIN | {"text": TEXTS})
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_json(tmp_path / "t.jsonl", orient="records", lines=True)
    others = [frame.astype({"text": kind}) for kind in ("category", "string", "string[pyarrow]")]
    polars = pl.from_pandas(frame).cast({"text": pl.Categorical})
    for data in (*tmp_path.iterdir(), frame, *others, polars, polars.lazy()):
        assert_texts(data, tmp_path)
    mixed = pd.Series(["\ud800", "é".encode(), np.nan, 7], dtype=object)
    assert_texts(frame.assign(text=mixed), tmp_path, ["?", "é", "", "7"])
    assert_texts(pa.table(VECTORS | {"text": LATIN}), tmp_path, ["caf\\xe9", "\\xff", "", ""])


@pytest.mark.parametrize("kind", ["category", "string"])
def test_texts_of_obs(tmp_path, kind):
    cells = anndata.AnnData(ROWS, pd.DataFrame({"text": TEXTS}, list("abcd"), dtype=kind))
    with anndata.settings.override(allow_write_nullable_strings=True):
        cells.write_h5ad(tmp_path / "t.h5ad")
        cells.write_zarr(tmp_path / "t.zarr")
    for data in (*tmp_path.iterdir(), cells):
        assert_texts(data, tmp_path)


def test_texts_beside_arrays(tmp_path):
    whole = np.array([text or "" for text in TEXTS])
    np.savez(tmp_path / "t.npz", X=ROWS, text=whole)
    zarr.save_group(tmp_path / "t.zarr", X=ROWS, text=np.strings.encode(whole), zarr_format=2)
    dataset = xr.Dataset({"X": (("cell", "gene"), ROWS), "text": ("cell", whole)})
    dataset.to_netcdf(tmp_path / "t.nc", encoding={"text": {"dtype": "S1"}})
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["X"], file["text"] = ROWS, whole.astype(object)
    with h5py.File(tmp_path / "t.h5") as file:
        for data in (*tmp_path.iterdir(), file, dataset):
            assert_texts(data, tmp_path, key="X")


def test_converted_parts_with_and_without_texts(tmp_path):
    frame = pd.DataFrame(VECTORS | {"text": TEXTS})
    for i, column in enumerate([None, "text", None]):
        source = open_data(frame, tmp_path, text_column=column)
        write_zarr(source, Location.of(tmp_path / f"{i}.zarr"), overwrite=False)
    assert open_data(tmp_path, tmp_path).read_texts(3, 9).tolist() == ["", *READ, ""]


def test_long_texts_are_never_held_together(tmp_path):
    texts = [f"{i} " + "word " * 20_000 for i in range(600)]
    table = pa.table({"v": list(np.ones((600, 2))), "text": texts})
    pq.write_table(table, tmp_path / "t.parquet", write_batch_size=8)
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["X"], file["text"] = np.ones((600, 2)), np.array(texts, object)
    for data in (*tmp_path.iterdir(), table, table.to_reader()):
        tracemalloc.start()
        open_data(data, tmp_path, 50 * 10**6, text_column="text")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 40 * 10**6, data
    pq.write_table(table, tmp_path / "t.parquet", dictionary_pagesize_limit=2**27)
    with pytest.raises(ResourceError, match="column text .* needs 1[78]"):
        open_data(tmp_path / "t.parquet", tmp_path, 50 * 10**6, text_column="text")
