"""Results in shards, and tasks that come late."""

import uuid
from contextlib import suppress

import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal

from gnrfm_scale import GNRFMError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.result import existing_result, open_result
from gnrfm_scale.io.result_writer import ResultWriter, blocks_per_shard

N, BLOCK = 490, 10


@pytest.fixture(params=["folder", "object store"])
def output(request, tmp_path):
    place = tmp_path if request.param == "folder" else f"memory://bucket/{uuid.uuid4().hex}"
    return Location.of(f"{place}/out.zarr")


def columns(number):
    positions = np.arange(N) + 1000 * number
    embedding = np.outer(positions, [1, 0.5]).astype(np.float32)
    return {"labels": positions, "embedding": embedding, "ids": np.char.mod("é%d", positions)}


def begun(output):
    sizes = {"n_samples": N, "block_size": BLOCK, "n_components": 2, "n_links": 0}
    return ResultWriter.begin(output, ["labels", "ids"], **sizes, spare_bytes=2**20)


def write(writer, values):
    blocks = [
        writer.encode({name: it[start : start + BLOCK] for name, it in values.items()})
        for start in range(0, N, BLOCK)
    ]
    for first in range(0, len(blocks), writer.shard_blocks):
        writer.write_shard(first, blocks[first : first + writer.shard_blocks])


def finished(output, number):
    writer = begun(output)
    write(writer, columns(number))
    writer.publish()
    writer.finish({})
    return writer


def assert_holds(group, number):
    for name, values in columns(number).items():
        assert group[name][...].tolist() == values.tolist()
        assert group[name][75:85].tolist() == values[75:85].tolist()


def test_zarr_and_xarray_read_the_shards(tmp_path):
    finished(Location.of(tmp_path / "out"), 0)
    assert len(list(tmp_path.glob("out/labels/c/*"))) == 13
    assert_holds(zarr.open_group(tmp_path / "out", mode="r"), 0)
    assert_array_equal(xarray.open_zarr(tmp_path / "out").labels, np.arange(N))


def test_no_late_task_alters_a_finished_result(output):
    earlier_job = finished(output, 0)
    earlier_round = begun(output)
    last_round = finished(output, 1)
    members = sorted(output.members())
    for late in (earlier_job, earlier_round, last_round):
        with suppress(GNRFMError):
            write(late, columns(2))
        assert_holds(open_result(output), 1)
    assert not output.has_folders or sorted(output.members()) == members


def test_what_a_late_task_leaves_of_a_deleted_result_is_not_in_the_way():
    output = Location.of(f"memory://bucket/{uuid.uuid4().hex}")
    late = finished(output, 0)
    output.remove()
    write(late, columns(0))
    assert output.members() and existing_result(output) is None


@pytest.mark.parametrize("rows", [slice(None), slice(40, 45)])
@pytest.mark.parametrize(
    "harm", [lambda _: b"", lambda data: data[:-9], lambda data: b"?" * 20 + data[20:]]
)
def test_a_damaged_shard_is_an_error(tmp_path, harm, rows):
    finished(output := Location.of(tmp_path / "out"), 0)
    shard = tmp_path / "out/embedding/c/1/0"
    shard.write_bytes(harm(shard.read_bytes()))
    with pytest.raises(GNRFMError), reading(output):
        open_result(output)["embedding"][rows]


def test_a_lost_shard_is_noticed_on_opening(output):
    finished(output, 0)
    (output / "labels/c/12").remove()
    with pytest.raises(GNRFMError, match="has lost 1 of its 13"):
        open_result(output)


def test_shards_grow_with_the_result_within_the_memory_that_is_spare():
    sizes = [blocks_per_shard(count, 2 * 10**6, 10**9) for count in (5, 200, 61_000)]
    assert sizes == [1, 8, 32]
    assert blocks_per_shard(200, 2 * 10**6, 10**7) == 2
