"""Every kind of table gives the same samples."""

import io
import json
import re
import shutil
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from reader_checks import CLASSES, IDS, X, assert_reads, doubts, labels_of, open_data

from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.text import lines

FRAME = pd.DataFrame(X, columns=list("abcdef"))
WHOLE = (X * 100).astype(int)
SIDE = pd.DataFrame({"id": IDS, "n_tokens": CLASSES * 7 + 20, "text": "a page"})


def write_stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=5)


def saved(write):
    def save(frame, folder):
        write(frame, folder / "table")
        return folder / "table"

    return save


def as_dask(frame, _folder):
    with dd.dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(frame, npartitions=4)


TYPED = {
    "pandas": lambda frame, _: frame,
    "pyarrow": lambda frame, _: pa.Table.from_pandas(frame),
    "pyarrow stream": lambda frame, _: pa.Table.from_pandas(frame).to_reader(5),
    "pyarrow dataset": lambda frame, _: pyarrow.dataset.dataset(pa.Table.from_pandas(frame)),
    "polars": lambda frame, _: pl.from_pandas(frame),
    "polars lazy": lambda frame, _: pl.from_pandas(frame).lazy(),
    "dask": as_dask,
    "parquet": saved(lambda frame, path: frame.to_parquet(path, row_group_size=5)),
    "feather": saved(lambda frame, path: frame.to_feather(path, chunksize=5)),
    "arrow stream": saved(write_stream),
    "json lines": saved(lambda frame, path: frame.to_json(path, orient="records", lines=True)),
}
TABLES = TYPED | {"csv": saved(lambda frame, path: frame.to_csv(path, index=False))}
CELLS = {
    "lists": list,
    "text": str,
    "numpy's text": lambda row: np.array2string(np.array(row), max_line_width=30),
    "numpy's scalars": lambda row: str(list(np.array(row))),
    "bare text": lambda row: " ".join(map(str, row)),
    "structs": lambda row: dict(zip("abcdef", row, strict=True)),
    "lists in structs": lambda row: {"model": "m", "values": row},
    "nested lists": lambda row: [row[:3], row[3:]],
    "spark": lambda row: {"size": 6, "indices": [5, 4, 3, 2, 1, 0], "values": row[::-1]},
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", 700)


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_columns_of_numbers(tmp_path, make):
    frame = FRAME.mask(X > 1.5)
    table = frame.assign(label=CLASSES, tweet_id=2**60 + np.arange(len(X)))
    source = open_data(make(table, tmp_path), tmp_path)
    assert_reads(source, frame.to_numpy(), table["tweet_id"].astype(str))
    assert source.feature_names == tuple("abcdef")
    assert re.search("(?s)tweet_id of .* the ids.*column label ", doubts(source))
    assert labels_of(make(table, tmp_path)) == CLASSES.tolist()


@pytest.mark.parametrize(
    ("kind", "form"),
    [
        *((kind, form) for kind in TABLES for form in ("lists", "text")),
        *((kind, form) for kind in ("pandas", "parquet", "json lines") for form in list(CELLS)[2:]),
        *(("csv", form) for form in list(CELLS)[2:5]),
    ],
)
def test_vectors_are_the_data(tmp_path, kind, form):
    cells, expected = [CELLS[form](row) for row in X.tolist()], X.copy()
    cells[0] = cells[17] = None
    expected[[0, 17]] = np.nan
    table = SIDE.assign(n_words=CLASSES * 5 + 11, v=cells)
    source = open_data(TABLES[kind](table, tmp_path), tmp_path, 20_000)
    assert_reads(source, expected, IDS)
    assert "column n_tokens (beside the vectors)" in doubts(source)


@pytest.mark.parametrize(
    ("plain", "name", "vectors", "wins"),
    [
        (X[:, :3], "v", X, True),
        (X[:, :3], "embedding", X[:, :3], True),
        (X[:, :3], "embedding", X[:, :2], False),
        (X[:, :3], "box", X[:, :4], False),
        (X[:, :3], "tokens", WHOLE, False),
        (WHOLE[:, :3], "box", WHOLE[:, :4], False),
        (WHOLE[:, :3], "pixels", WHOLE, True),
        (WHOLE[:, :2], "place", X[:, :3], False),
    ],
)
def test_written_vectors_against_plain_numbers(tmp_path, plain, name, vectors, wins):
    table = pd.DataFrame(plain).add_prefix("n").assign(**{name: list(map(str, vectors.tolist()))})
    table["picture"] = "aZ09" * 50
    assert_reads(open_data(table, tmp_path), vectors if wins else plain)


def test_one_measurement_beside_a_box_is_unclear(tmp_path):
    with pytest.raises(InputError, match="a, beside vectors written as text.*'key'"):
        open_data(FRAME[["a"]].assign(box="[1, 2, 3, 4]"), tmp_path)


@pytest.mark.parametrize("features", [FRAME, pd.DataFrame({"v": list(X)})])
def test_guessed_ids_are_settled_as_advised(tmp_path, features):
    table = features.assign(ticket_id=np.arange(len(X)) * 3)
    assert input_option("id_column", "ticket_id") in doubts(open_data(table, tmp_path))
    assert not open_data(table, tmp_path, id_column="ticket_id").warnings


@pytest.mark.parametrize("content", ["embedding\n{}", "{}"])
def test_text_of_vectors_alone(tmp_path, content):
    (tmp_path / "t").write_text(content.format("\n".join(f'"{row}"' for row in X.tolist())))
    assert_reads(open_data(tmp_path / "t", tmp_path), X)


@pytest.mark.parametrize("column", [pd.Series, pl.Series, pa.array])
def test_column_alone(tmp_path, column):
    assert_reads(open_data(column(X.tolist()), tmp_path), X)
    with pytest.raises(InputError, match="1-D"):
        open_data(column(X[0]), tmp_path)


def test_commas_of_vectors_are_no_delimiter(tmp_path):
    SIDE.assign(v=X.tolist()).to_csv(tmp_path / "t", sep="\t", index=False)
    assert_reads(open_data(tmp_path / "t", tmp_path, key="v"), X, IDS)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([np.array2string(row, threshold=2, edgeitems=2) for row in X], "cut short"),
        ([str([*row, "cm"]) for row in X.tolist()], "more than numbers"),
        ([f"(6,[0,1],{row[:2]})" for row in X.tolist()], "sparse entries"),
        ([row.tobytes() for row in X], "raw bytes"),
        ([[{"embedding": row}] * 2 for row in X.tolist()], "lists of records"),
        ([*X[:-1].tolist(), [1.5]], "sample 22 has 1 values"),
        ([*map(str, X[:-1].tolist()), "none yet"], "sample 22 is not a vector"),
    ],
)
def test_side_columns_never_stand_in_for_unreadable_vectors(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        open_data(SIDE.assign(embedding=cells), tmp_path, key="embedding").read(0, len(X))
    with pytest.raises(InputError, match=message):
        open_data(SIDE.assign(n_words=CLASSES + 9, embedding=cells), tmp_path).read(0, len(X))


def test_choice_among_vectors(tmp_path):
    tokens = [list(range(9 + i)) for i in range(len(X))]
    meta = [{"length": 3, "score": 0.5}] * len(X)
    source = open_data(SIDE.assign(tokens=tokens, v=list(X), meta=meta), tmp_path)
    assert_reads(source, X, IDS)
    assert "vectors: tokens, meta" in doubts(source)
    assert_reads(open_data(FRAME.assign(box="[1, 2, 3, 4]"), tmp_path), X)
    two = pd.DataFrame({"u": list(map(str, X.tolist())), "v": list(X[:, :3])})
    assert_reads(open_data(two, tmp_path), X[:, :3])
    with pytest.raises(InputError, match="several columns of vectors"):
        open_data(two.assign(w=list(X)), tmp_path)
    assert_reads(open_data(two, tmp_path, key="u"), X)


@pytest.mark.parametrize("kind", ["pandas", "dask", "pyarrow", "parquet", "arrow stream"])
def test_index_is_never_a_feature(tmp_path, kind):
    times = pd.Index(np.arange(len(X)) / 4, name="t")
    assert_reads(
        open_data(TABLES[kind](FRAME.set_index(times), tmp_path), tmp_path), X, times.astype(str)
    )


def test_levels_of_an_index_are_never_features(tmp_path):
    frame = FRAME.assign(site=IDS, depth=X[:, 0] * 2).set_index(["site", "depth"])
    source = open_data(TABLES["parquet"](frame, tmp_path), tmp_path)
    assert_reads(source, X, IDS)
    assert "column depth (index)" in doubts(source)


def test_pandas_frame(tmp_path):
    assert_reads(open_data(pd.DataFrame(X), tmp_path), X)
    frame = pd.DataFrame(X, IDS, list("abcdef")).astype("Float64")
    assert_reads(open_data(frame.T, tmp_path, samples_axis="columns"), X, IDS)
    frame.iloc[2, 1] = pd.NA
    source = open_data(frame.assign(label=CLASSES), tmp_path)
    assert_reads(source, frame.to_numpy(float, na_value=np.nan), IDS)
    assert source.feature_names == tuple("abcdef")
    assert "label" in doubts(source)
    objects = pl.DataFrame({"v": pl.Series(list(X), dtype=pl.Object), "n": CLASSES})
    assert_reads(open_data(objects, tmp_path), X)
    masked = pd.DataFrame({"v": list(np.ma.masked_greater(X, 1))})
    assert_reads(open_data(masked, tmp_path), np.where(X > 1, np.nan, X))


def test_dask_frame_is_computed_once_and_not_kept(tmp_path):
    calls = []

    def partition(start):
        calls.append(start)
        return FRAME[start : start + 5].reset_index(drop=True)

    source = open_data(
        dd.from_map(partition, range(0, len(X), 5), meta=FRAME[:0]), tmp_path, 20_000
    )
    assert_reads(source, X)
    assert not source.in_memory
    assert calls == [0, 5, 10, 15, 20]


def test_arrow_stream_that_is_cut_short(tmp_path):
    write_stream(FRAME, tmp_path / "t")
    whole = (tmp_path / "t").read_bytes()
    assert not open_data(tmp_path / "t", tmp_path).warnings
    (tmp_path / "u").write_bytes(whole[:-8])
    assert "cut short" in doubts(open_data(tmp_path / "u", tmp_path))
    (tmp_path / "v").write_bytes(whole[:-50])
    with pytest.raises(InputError, match="damaged"):
        open_data(tmp_path / "v", tmp_path)


def test_only_a_compressed_batch_is_decoded_whole(tmp_path):
    frame = pd.DataFrame(np.full((2**18, 6), 0.5), columns=list("abcdef"))
    for codec in ("uncompressed", "lz4"):
        frame.to_feather(tmp_path / codec, compression=codec, chunksize=len(frame))
        source = open_data(tmp_path / codec, tmp_path, 10**7 if codec != "lz4" else 2 * 10**7)
        assert ("decoded whole" in doubts(source)) == (codec == "lz4")
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(tmp_path / "stream", pa.table(frame).schema, options=options) as writer:
        writer.write(pa.table(frame))
    pl.from_pandas(frame).write_ipc(
        tmp_path / "polars", compression="zstd", record_batch_size=2**18
    )
    for name in ("lz4", "stream", "polars"):
        with pytest.raises(ResourceError, match="compressed batch of 12"):
            open_data(tmp_path / name, tmp_path, 10**7)


def test_encrypted_parquet_is_not_called_damaged(tmp_path):
    pq.write_table(pa.table(FRAME), content := io.BytesIO())
    (tmp_path / "t").write_bytes(content.getvalue().replace(b"PAR1", b"PARE"))
    with pytest.raises(InputError, match="encrypted Parquet"):
        open_data(tmp_path / "t", tmp_path)


def test_later_parts_follow_the_first(tmp_path):
    frame = FRAME.rename(columns={"a": "activity"}).assign(activity=[*X[:-1, 0], 0])
    for name, part in {"part-0.json": frame[:-1], "part-1.json": frame.iloc[-1:, ::-1]}.items():
        part.to_json(tmp_path / name, orient="records", lines=True)
    assert_reads(open_data(tmp_path, tmp_path), frame.to_numpy())


def test_hugging_face_folder(tmp_path):
    table, root = SIDE.assign(v=list(X)), tmp_path / "dataset"
    for split, shards in {"train": [table[:9], table[9:15]], "test": [table[15:]]}.items():
        (root / split).mkdir(parents=True)
        names = [f"data-{i:05}-of-{len(shards):05}.arrow" for i in range(len(shards))]
        for name, shard in zip([*names, "cache-1f.arrow"], [*shards, table], strict=True):
            write_stream(shard, root / split / name)
        state = {"_data_files": [{"filename": name} for name in names]}
        (root / split / "state.json").write_text(json.dumps(state))
    (root / "dataset_dict.json").write_text(json.dumps({"splits": ["train", "test"]}))
    assert_reads(source := open_data(root, tmp_path), X, IDS)
    assert "in the order train, test" in doubts(source)
    assert doubts(source).count("n_tokens") == 1
    assert_reads(open_data(root / "train", tmp_path), X[:15], IDS[:15])
    assert_reads(open_data(root, tmp_path, key="test"), X[15:], IDS[15:])
    (root / "train" / "data-00001-of-00002.arrow").unlink()
    with pytest.raises(InputError, match="incomplete: .*00001-of"):
        open_data(root, tmp_path)


def test_json_lines_as_people_write_them(tmp_path):
    def read(*records):
        text = "\n".join(r if isinstance(r, str) else json.dumps(r) for r in records)
        (tmp_path / "t.jsonl").write_text(text)
        return open_data(tmp_path / "t.jsonl", tmp_path)

    assert_reads(read(*X.tolist()), X)
    varied = [{"id": "2024-01-01", "v": [1, 2], "tag": 1}, "", {"tag": [], "v": [0.5, 3], "id": 7}]
    assert_reads(read(*varied), np.array([[1, 2], [0.5, 3]]), ["2024-01-01", "7"])
    rows = FRAME.to_dict("records")
    assert_reads(read("// exported", *FRAME.astype(str).to_dict("records")), X)
    assert "first lines of" in doubts(read(*rows, rows[0] | {"g": 1.5}))
    with pytest.raises(InputError, match="'high' in line 2, field b"):
        read(rows[0], rows[1] | {"b": "high"}, *rows)
    with pytest.raises(InputError, match="Line 24 .* not JSON"):
        read(*rows, '{"a": 1.')


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame.to_csv(
            path, index=False, compression={"method": "gzip", "compresslevel": 1}
        ),
        lambda frame, path: frame.to_csv(path, index=False),
        lambda frame, path: frame.to_json(path, orient="records", lines=True),
        lambda frame, path: frame.to_feather(path, chunksize=1000),
        lambda frame, path: pl.from_pandas(frame).write_ipc_stream(path),
        lambda frame, path: path.write_text("1 1:0.5 2:0.25 3:0.5 4:0.125\n" * len(frame)),
    ],
)
def test_streams_check_the_disk_before_it_fills(tmp_path, monkeypatch, write):
    write(
        pd.DataFrame(np.random.default_rng(0).random((90_000, 6)).round(2), columns=list("abcdef")),
        tmp_path / "t",
    )
    monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", 2**15)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1, free=2**20))
    with pytest.raises(ResourceError, match="of disk for the unpacked copy"):
        open_data(tmp_path / "t", tmp_path)


@pytest.mark.parametrize("write", ["write_csv", "write_parquet", "write_ipc", "write_ndjson"])
def test_labels_neither_merge_nor_go_missing(tmp_path, write):
    frame = pl.DataFrame({"code": CLASSES + 2**60, "word": [None, *IDS[1:]]})
    getattr(frame, write)(tmp_path / "t")
    assert list(map(int, labels_of(tmp_path / "t", "code"))) == frame["code"].to_list()
    with pytest.raises(InputError, match="missing"):
        labels_of(tmp_path / "t", "word")


def test_first_column_is_not_mistaken_in_silence(tmp_path):
    spelt = pd.DataFrame(X, columns=list("abcdef")).astype({"a": str})
    assert "do not hold numbers: a." in doubts(open_data(spelt, tmp_path))
    assert "record numbers" in doubts(open_data(pd.DataFrame(np.c_[range(23), X]), tmp_path))
