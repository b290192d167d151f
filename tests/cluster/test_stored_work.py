"""Results are written in shards, and exported, mapped and reported on by the workers."""

import signal

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, get_task_stream
from jobs import DATA, assert_same_bits, columns_of
from processes import Cluster, Trap, wait_until

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.engine.stopping import stop_tasks
from gnrfm_scale.io import export, pieces

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_SAMPLES", 500)
    monkeypatch.setattr(export, "_PART_ROWS", 1000)


@pytest.mark.parametrize(
    ("name", "suffix"),
    [("export", "csv"), ("map", "npy"), ("report", "html"), ("export", "parquet")],
)
def test_workers_do_the_work_and_write_the_same(
    unbroken, cluster, command, tmp_path, small_pieces, name, suffix
):
    here, there = tmp_path / f"here.{suffix}", tmp_path / f"there.{suffix}"
    assert command(name, unbroken("default"), here)[0] == 0
    with Client(cluster.address) as client, get_task_stream(client) as stream:
        assert command(name, unbroken("default"), there, "--scheduler", cluster.address)[0] == 0
    assert sum("gnrfm-piece" in task["key"] for task in stream.data) > 3
    if suffix == "parquet":
        assert len(list(there.glob("part-*"))) == 3
        pd.testing.assert_frame_equal(pd.read_parquet(there), pd.read_parquet(here))
    else:
        assert there.read_bytes() == here.read_bytes()


def test_a_folder_of_parts_is_replaced_only_if_it_holds_nothing_else(
    unbroken, cluster, command, tmp_path
):
    table = tmp_path / "labels.parquet"
    arguments = "export", unbroken("default"), table, "--scheduler", cluster.address
    assert [command(*arguments)[0] for _ in range(2)] == [0, 2]
    assert command(*arguments, "--overwrite")[0] == 0
    assert len(pd.read_parquet(table)) == DATA.n_samples
    assert list(tmp_path.iterdir()) == [table]
    (table / "notes.txt").touch()
    assert command(*arguments, "--overwrite")[0] == 2


def test_shards_hold_the_same_from_threads_workers_and_a_dask_array(
    data, unbroken, cluster, command, tmp_path
):
    arguments = "predict", unbroken("default"), data, "--block-size=40"
    assert command(*arguments, tmp_path / "threads")[0] == 0
    table = tmp_path / "labels.parquet"
    on_workers = "--scheduler", cluster.address, "--export", table
    assert command(*arguments, tmp_path / "workers", *on_workers)[0] == 0
    expected = columns_of(tmp_path / "threads")
    assert_same_bits(columns_of(tmp_path / "workers"), expected)
    assert table.is_file() and (pd.read_parquet(table)["label"] == expected["labels"]).all()
    with Client(cluster.address):
        model = GNRFMClustering(4, block_size=40, output=tmp_path / "lazy")
        labels = np.asarray(model.fit(da.from_zarr(data)).labels_)
    np.testing.assert_array_equal(labels, model.predict(DATA.draw().X))
    for name in ("threads", "workers", "lazy"):
        assert len(list(tmp_path.glob(f"{name}/labels/c/*"))) == 14  # for 55 blocks


def test_a_worker_that_wakes_late_leaves_a_later_result_alone(job, launcher, command):
    own = Cluster(launcher)
    stalled = own.add_worker(trap=Trap("/embedding[.].*draft/c/1/0$", signal.SIGSTOP))
    first = launcher.command(*job.arguments("--scheduler", own.address, route="svd"))
    stalled.wait_until_suspended()
    first.end()
    assert command(*job.arguments("--overwrite"))[0] == 0
    stalled.send(signal.SIGCONT)
    with Client(own.address) as client:
        wait_until(lambda: not any(client.run(stop_tasks, set()).values()), "the late task")
    job.assert_finished()


@pytest.mark.parametrize("route", ["default", "svd"])
def test_workers_sample_and_teach_alike(unbroken, cluster, command, tmp_path, route):
    found = []
    for name, where in {"here": [], "there": ["--scheduler", cluster.address]}.items():
        file = tmp_path / f"{name}.csv"
        with Client(cluster.address) as client, get_task_stream(client) as stream:
            assert command("sample", unbroken(route), file, *where)[0] == 0
        assert any("gnrfm-piece" in task["key"] for task in stream.data) == bool(where)
        table = pd.read_csv(file)
        table.assign(name=DATA.draw().labels[table.id]).to_csv(file, index=False)
        assert command("teach", unbroken(route), file, tmp_path / f"{name}.zarr", *where)[0] == 0
        found.append(columns_of(tmp_path / f"{name}.zarr"))
    assert_same_bits(*found)
