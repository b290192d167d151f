"""One job per output, and nothing is deleted that is not ours."""

import shutil
import signal

import pytest
import zarr
from jobs import assert_same_bits, columns_of
from processes import Trap

pytestmark = pytest.mark.xdist_group("faults")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_second_job_is_refused_while_the_first_lives(job, launcher, command, unbroken):
    first = launcher.command(*job.arguments(), trap=Trap("/iteration-2$", signal.SIGSTOP))
    first.wait_until_suspended()
    before = contents(job.folder)
    for second in [
        job.arguments("--resume"),
        job.arguments("--overwrite"),
        ("predict", unbroken("sparse"), job.data, job.output),
    ]:
        code, summary, _ = command(*second)
        assert code == 75 and f"Another job is writing {job.output}" in summary["message"]
    assert contents(job.folder) == before
    first.send(signal.SIGCONT)
    assert first.wait() == 0
    job.assert_finished()


@pytest.mark.parametrize(
    "name",
    ["out.zarr", "out.zarr/labels/notes.txt", "out.zarr.scratch/notes.txt", "out.zarr.lock"],
)
def test_overwrite_never_deletes_other_files(job, command, name):
    (job.folder / name).parent.mkdir(parents=True, exist_ok=True)
    (job.folder / name).write_text("a year's work")
    before = contents(job.folder)
    code, summary, _ = command(*job.arguments("--overwrite"))
    assert code == 2 and str(job.folder / name.partition("/")[0]) in summary["message"]
    assert contents(job.folder) == before


def test_overwrite_never_deletes_another_zarr_store(job, command):
    zarr.create_group(job.output).create_array("labels", shape=(3,), dtype="i4")[:] = 7
    before = contents(job.folder)
    assert "never replaced" in command(*job.arguments("--overwrite"))[1]["message"]
    assert contents(job.folder) == before


def test_overwrite_replaces_our_arrays_and_keeps_the_rest(job, command, unbroken):
    shutil.copytree(unbroken("svd"), job.output)
    (job.output / "notes.txt").write_text("mine")
    assert "Pass --overwrite" in command(*job.arguments())[1]["message"]
    assert command(*job.arguments("--overwrite"))[0] == 0
    assert (job.output / "notes.txt").read_text() == "mine"
    assert_same_bits(columns_of(job.output), columns_of(unbroken("sparse")))


def test_scratch_leaves_its_parent_folder_alone(job, command, tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "disk/notes.txt").write_text("mine")
    assert command(*job.arguments("--scratch", tmp_path / "disk"))[0] == 0
    assert contents(tmp_path / "disk") == {tmp_path / "disk/notes.txt": b"mine"}


def test_nothing_is_written_into_the_input(job, command):
    before = contents(job.data)
    for role, scratch in [("input", job.data), ("output", job.output / "scratch")]:
        message = command(*job.arguments("--scratch", scratch))[1]["message"]
        assert f"Scratch would lie in the {role}" in message
    for output in (job.data, job.data / "new" / "out.zarr"):
        assert command("cluster", job.data, output, "--n-clusters=4", "--overwrite")[0] == 2
    assert contents(job.data) == before
