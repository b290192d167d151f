import csv

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import zarr

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.export import check_export_target, export_table
from gnrfm_scale.io.location import Location

SCORES = np.array([0.1, np.nan, 1e-8, 1, 0.25], np.float32)
LABELS = np.array([2, -1, 0, 0, 1], np.int32)


@pytest.fixture
def result(tmp_path, monkeypatch):
    monkeypatch.setattr("gnrfm_scale.io.exported_table._BATCH_ROWS", 2)
    monkeypatch.setattr("gnrfm_scale.io.pieces.PIECE_SAMPLES", 4)
    group = zarr.open_group(tmp_path / "result")
    for name, values in {
        "labels": LABELS,
        "confidence": SCORES,
        "outlier_score": 2 * SCORES,
    }.items():
        group.create_array(name, data=values, chunks=(2,))
    return group


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_rows_are_in_input_order(tmp_path, result, suffix):
    target = Location.of(tmp_path / f"new/labels.{suffix}")
    assert export_table(result, target, overwrite=False) == 5
    expected = {"id": range(5), "label": LABELS, "confidence": SCORES, "outlier_score": 2 * SCORES}
    table = getattr(pd, f"read_{suffix}")(target.path)
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False)


def test_formula_like_ids_stay_text(tmp_path, result):
    ids = ["=1+1", " @SUM(A1)", "-2+3", "-7", 'Zoë, "a"\r=b']
    result.create_array("ids", shape=(5,), dtype=str)[:] = ids
    for name in ("t.csv", "t.parquet"):
        export_table(result, Location.of(tmp_path / name), overwrite=False)
    with open(tmp_path / "t.csv", encoding="utf-8", newline="") as file:
        written = [row["id"] for row in csv.DictReader(file)]
    assert written == ["'=1+1", "' @SUM(A1)", "'-2+3", *ids[3:]]
    assert pd.read_parquet(tmp_path / "t.parquet")["id"].tolist() == ids


def test_failed_export_leaves_the_old_file(tmp_path, result):
    (tmp_path / "t.csv").write_text("old")
    (tmp_path / "result/labels/c/2").write_bytes(b"damaged")
    with pytest.raises(InputError, match="samples 4 to 4 of the result's labels"):
        export_table(result, Location.of(tmp_path / "t.csv"), overwrite=True)
    assert (tmp_path / "t.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result", "t.csv"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("t.xlsx", ".csv or .parquet"),
        ("old.csv", "`overwrite=True`"),
        ("old.csv/t.csv", "not a writable folder"),
    ],
)
def test_unusable_target(tmp_path, name, message):
    (tmp_path / "old.csv").touch()
    with pytest.raises(InputError, match=message):
        check_export_target(Location.of(tmp_path / name), overwrite=False)


def test_next_run_removes_the_draft_of_a_killed_one(tmp_path, result):
    target = Location.of(tmp_path / "out/labels.csv")
    target.parent.make_folder()
    for file in (target.new_draft(), target.with_suffix(".draft")):
        file.fs.pipe_file(file.path, b"id,label\r\n0,")
    export_table(result, target, overwrite=False)
    assert sorted(target.parent.members()) == ["labels.csv", "labels.csv.draft"]


FIRST_PART = "part-0000000000000.parquet"


def export_parts(result, folder, **options):
    export_table(result, Location.of(folder), overwrite=True, in_parts=True, **options)


def contents_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_our_folder_of_parts_is_replaced_even_if_unfinished(tmp_path, result, monkeypatch):
    folder = tmp_path / "t.parquet"
    with monkeypatch.context() as patch:
        patch.setattr("gnrfm_scale.io.export._PART_ROWS", 2)
        export_parts(result, folder)
        export_parts(result, folder)
    assert len(list(folder.glob("part-*"))) == 3
    (folder / "_SUCCESS").unlink()
    export_parts(result, folder)
    assert sorted(path.name for path in folder.iterdir()) == ["_SUCCESS", FIRST_PART]
    assert pd.read_parquet(folder)["label"].tolist() == LABELS.tolist()


def replace_by_own_table(folder):
    pd.read_parquet(folder).to_parquet(folder / FIRST_PART)


def edit_and_keep_the_metadata(folder):
    part = folder / FIRST_PART
    table = pq.read_table(part).append_column("note", [list("abcde")])
    pq.write_table(table.replace_schema_metadata(pq.read_metadata(part).metadata), part)


def add_own_part(folder):
    pd.DataFrame({"label": [7]}).to_parquet(folder / "part-7.parquet")


def add_folder_named_as_a_part(folder):
    (folder / "part-7.parquet").mkdir()
    (folder / "part-7.parquet/notes.txt").write_text("mine")


@pytest.mark.parametrize(
    "change",
    [
        replace_by_own_table,
        edit_and_keep_the_metadata,
        add_own_part,
        add_folder_named_as_a_part,
        lambda folder: (folder / "part-7.parquet").touch(),
        lambda folder: (folder / "notes.txt").write_text("These are my notes."),
        lambda folder: (folder / "_SUCCESS").write_text("a manifest"),
    ],
)
def test_a_folder_with_anything_of_the_users_is_never_replaced(tmp_path, result, change):
    folder = tmp_path / "t.parquet"
    export_parts(result, folder)
    change(folder)
    before = contents_of(folder)
    with pytest.raises(InputError, match="did not export, so the folder is never replaced"):
        export_parts(result, folder)
    assert contents_of(folder) == before


def test_a_folder_that_appears_during_the_export_is_kept(tmp_path, result):
    folder = tmp_path / "t.parquet"

    def map_while_the_user_saves(write, parts):
        folder.mkdir()
        add_own_part(folder)
        return map(write, parts)

    with pytest.raises(InputError, match="holds part-7.parquet"):
        export_parts(result, folder, mapper=map_while_the_user_saves)
    assert pd.read_parquet(folder)["label"].tolist() == [7]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result", "t.parquet"]
