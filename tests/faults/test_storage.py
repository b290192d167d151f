"""Full disks, damaged input and lost scratch: a message that names the place, or the same bits."""

import shutil
import signal

import pytest
from jobs import write_data
from processes import Trap

pytestmark = pytest.mark.xdist_group("faults")


def flip_last_byte(path):
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.fixture
def suspended(job, launcher):
    """The running job, held still just before a file operation."""

    def start(pattern, route="sparse"):
        process = launcher.command(*job.arguments(route=route), trap=Trap(pattern, signal.SIGSTOP))
        process.wait_until_suspended()
        return process

    return start


def ending(process):
    process.send(signal.SIGCONT)
    code = process.wait()
    assert "Traceback" not in process.output
    return code, process.output.splitlines()[-1]


@pytest.mark.parametrize(
    ("moment", "place"),
    [
        ("/iteration-1$", "out.zarr.scratch/run-"),
        ("/labels[.].*draft/zarr.json$", "out.zarr/embedding"),
    ],
)
def test_a_full_disk_is_named_and_the_job_resumes(job, launcher, command, moment, place):
    process = launcher.command(*job.arguments(), trap=Trap(moment, None, file_limit=6000))
    assert process.wait() == 75 and "Traceback" not in process.output
    message = process.output.splitlines()[-1]
    assert f"Cannot write {job.folder / place}" in message
    assert "Free some space" in message and "--resume" in message
    assert not (job.output / "zarr.json").exists()
    assert not [path for path in job.folder.rglob("*.draft") if path.is_file()]
    assert command(*job.arguments("--resume"))[0] == 0
    job.assert_finished()


def test_a_full_disk_in_predict_does_not_advise_resume(job, launcher, unbroken):
    trap = Trap("/labels[.].*draft/zarr.json$", None, file_limit=6000)
    process = launcher.command("predict", unbroken("sparse"), job.data, job.output, trap=trap)
    assert process.wait() == 75
    assert "Free some space" in process.output and "resume" not in process.output


def test_a_corrupt_input_chunk_is_named(job, command, tmp_path):
    job.data = tmp_path / "in.zarr"
    write_data(job.data)
    cut_short(job.data / "c/5/0")
    code, summary, _ = command(*job.arguments())
    assert code == 2 and f"chunk c/5/0 of {job.data}, which is damaged" in summary["message"]
    assert not list(job.folder.iterdir())


def test_input_that_breaks_mid_run_costs_no_finished_work(job, suspended, command, tmp_path):
    job.data = tmp_path / "in.zarr"
    write_data(job.data)
    chunk = job.data / "c/5/0"
    sound, process = chunk.read_bytes(), suspended("/iteration-2$")
    cut_short(chunk)
    code, message = ending(process)
    assert code == 2 and "chunk c/5/0" in message and "--resume" in message
    chunk.write_bytes(sound)
    assert "resuming" in command(*job.arguments("--resume"))[2]
    job.assert_finished()


def test_lost_solver_state_is_rebuilt_on_the_way(job, suspended):
    process = suspended("/iteration-2$", "svd")
    paths = [job.record(f"state-2.{block}") for block in range(3)]
    paths[0].unlink(), flip_last_byte(paths[1]), cut_short(paths[2])
    assert ending(process)[0] == 0
    for path, fault in zip(paths, ["missing", "damaged", "damaged"], strict=True):
        assert f"warning: Scratch file {path} is {fault}" in process.output
    job.assert_finished("svd")


@pytest.mark.parametrize(
    ("route", "moment", "name", "harm"),
    [
        ("sparse", "/landmarks$", "features.1", flip_last_byte),
        ("sparse", "/k-means-0$", "placed.3", lambda path: path.unlink()),
        ("sampled", "/iteration-1$", "subset.2", cut_short),
    ],
)
def test_other_lost_scratch_is_named_and_rebuilt_by_resume(
    job, suspended, command, route, moment, name, harm
):
    process = suspended(moment, route)
    path = job.record(name)
    harm(path)
    code, message = ending(process)
    assert code == 75 and str(path) in message and "--resume" in message
    assert command(*job.arguments("--resume", route=route))[0] == 0
    job.assert_finished(route)


@pytest.mark.parametrize("route", ["default", "svd"])
def test_resume_survives_damage_to_half_of_all_scratch_files(job, killed, command, route):
    killed({"default": "/partition$", "svd": "/k-means-1$"}[route], route=route)
    harms = [flip_last_byte, None, cut_short, None, lambda path: path.unlink(), None]
    for number, path in enumerate(sorted(job.scratch.glob("run-*/*"))):
        if harm := harms[number % len(harms)]:
            harm(path)
    code, _, log = command(*job.arguments("--resume", route=route))
    assert code == 0 and "is damaged; computing it again" in log
    job.assert_finished(route)


def test_scratch_deleted_mid_run(job, suspended, command):
    process = suspended("/iteration-2$")
    shutil.rmtree(job.scratch)
    code, message = ending(process)
    assert code == 75 and str(job.scratch) in message and "is kept" not in message
    assert command(*job.arguments("--resume"))[0] == 0
    job.assert_finished()


@pytest.mark.parametrize("text", ["", "[]", '{"format": 99}'])
def test_an_unusable_checkpoint_is_refused(job, killed, command, text):
    killed("/spectrum$")
    (job.scratch / "checkpoint.json").write_text(text)
    code, summary, _ = command(*job.arguments("--resume"))
    assert code == 2 and str(job.scratch / "checkpoint.json") in summary["message"]


def test_an_output_chunk_that_never_arrived_stops_the_job(job, suspended, command):
    process = suspended("/model/encoder/")
    (job.output / "labels/c/2").unlink()
    code, message = ending(process)
    assert code == 75 and f"1 of the 5 chunks of {job.output / 'labels'}" in message
    assert not (job.output / "zarr.json").exists()


@pytest.mark.parametrize(
    ("harm", "words"), [(flip_last_byte, "damaged"), (lambda path: path.unlink(), "has lost 1")]
)
def test_a_damaged_result_is_an_error_not_a_wrong_label(job, unbroken, command, harm, words):
    shutil.copytree(unbroken("sparse"), job.output)
    harm(job.output / "labels/c/2")
    code, summary, _ = command("export", job.output, job.folder / "labels.csv")
    assert code == 2 and words in summary["message"] and "labels" in summary["message"]
