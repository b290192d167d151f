"""SIGKILL at any moment, then --resume."""

import shutil

import pytest
import xarray
import zarr
from jobs import columns_of, parameters, write_data

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.metrics import score
from gnrfm_scale.spectral import eigen

pytestmark = pytest.mark.xdist_group("faults")

CLEANING_UP = [r"remove .*-unfinished$", r"remove .*/checkpoint.json$", r"remove .*-scratch$"]
KILLS = {
    "default": [
        *("/checkpoint.json$", "/spectrum$", "/choice$", "/step-1$", "/iteration-2$"),
        *("/landmarks$", "/partition$"),
        *("/labels[.].*draft/c/2$", "/model/encoder/", r"rename .*\.zarr/zarr.json$", *CLEANING_UP),
    ],
    "svd": [
        "/step-2$",
        r"/errors-3\.2$",
        "/degrees$",
        "/eigenvectors-2-",
        "/embedding[.].*draft/c/3/",
    ],
    "sparse": [
        *(r"/state-2\.3$", "/iteration-2$", r"/features\.4$", "/landmarks$"),
        *(r"/placed\.1$", "/k-means-0$", "/k-means-1$"),
    ],
    "sampled": [
        *(r"/subset\.2$", r"/state-2\.1$", r"/all-errors-0\.3$", "/held$"),
        *(r"/placed\.1$", "/labels[.].*draft/c/3$"),
    ],
}


@pytest.mark.parametrize("route", KILLS)
def test_killed_in_every_stage_equals_an_unbroken_run(job, killed, command, route):
    for pattern in KILLS[route]:
        killed(pattern, route=route)
    assert command(*job.arguments("--resume", route=route))[0] == 0
    job.assert_finished(route)


def test_finished_iterations_are_not_repeated(job, killed):
    killed("/iteration-3$", route="svd")
    # The record holds the iteration's time, so a repeat would change it.
    second = job.record("iteration-2").read_bytes()
    resumed = killed("/landmarks$", route="svd")
    assert "resuming from" in resumed.output and "warning" not in resumed.output
    assert job.record("iteration-2").read_bytes() == second


def test_resume_with_nothing_starts_and_with_a_result_keeps_it(job, command):
    assert command(*job.arguments("--resume"))[0] == 0
    written = (job.output / "zarr.json").stat().st_mtime_ns
    code, summary, log = command(*job.arguments("--resume"))
    assert code == 0 and "already the result" in log and sum(summary["cluster_sizes"]) == 2200
    assert (job.output / "zarr.json").stat().st_mtime_ns == written
    job.assert_finished()


@pytest.mark.parametrize("finished", [False, True])
def test_resume_says_what_changed(job, killed, command, tmp_path, finished):
    job.data = tmp_path / "in.zarr"
    array = write_data(job.data)
    command(*job.arguments()) if finished else killed("/iteration-2$")

    def refusal(*more):
        code, summary, _ = command(*job.arguments("--resume", *more))
        assert code == 2
        return summary["message"]

    assert "--mu-u was 2.0 and is now 3.0" in refusal("--mu-u=3")
    assert "--seed was 0 and is now 1" in refusal("--seed=1")
    assert "--block-size was 500 and is now 400" in refusal("--block-size=400")
    value = array[1234, 5]
    array[1234, 5] = value + 1e-3
    assert "the input's values have changed" in refusal()
    array[1234, 5] = value
    array.resize((2201, 24))
    assert "was 2200 x 24 float32 and is now 2201 x 24 float32" in refusal()
    array.resize((2200, 24))
    assert command(*job.arguments("--resume", "--threads=1", "--memory-limit=3GB"))[0] == 0
    job.assert_finished()


def test_an_unfinished_run_is_dropped_only_on_request(job, killed, command):
    killed("/iteration-2$", "--mu-u=5")
    code, summary, _ = command(*job.arguments())
    assert code == 2 and "--resume" in summary["message"] and "--overwrite" in summary["message"]
    assert command(*job.arguments("--overwrite"))[0] == 0
    job.assert_finished()


def test_resume_finds_its_scratch_elsewhere(job, killed, command, tmp_path):
    killed("/iteration-2$", "--scratch", tmp_path / "fast")
    code, _, log = command(*job.arguments("--resume", "--scratch", tmp_path / "fast"))
    assert code == 0 and f"resuming from {tmp_path / 'fast'}" in log
    assert not list((tmp_path / "fast").iterdir())
    job.assert_finished()


def test_python_resumes_the_command(job, killed, unbroken):
    killed("/iteration-2$")
    model = GNRFMClustering(**parameters("sparse"), output=job.output, resume=True).fit(job.data)
    assert (model.labels_.compute() == columns_of(unbroken("sparse"))["labels"]).all()
    job.assert_finished()


@pytest.mark.parametrize("replacing", [False, True])
@pytest.mark.parametrize("moment", ["/labels[.].*draft/c/3$", r"rename .*\.zarr/zarr.json$"])
def test_a_half_written_result_never_opens(job, killed, command, unbroken, moment, replacing):
    if replacing:
        shutil.copytree(unbroken("svd"), job.output)
    killed(moment, "--overwrite")
    for opener in (lambda path: zarr.open_group(path, mode="r"), xarray.open_zarr):
        with pytest.raises(FileNotFoundError):
            opener(job.output)
    for arguments in [
        ("export", job.output, job.folder / "labels.csv"),
        ("predict", job.output, job.data, job.folder / "new.zarr"),
        ("score", job.output, job.output),
    ]:
        code, summary, _ = command(*arguments)
        assert code == 2 and "is unfinished" in summary["message"]
    assert command(*job.arguments("--resume"))[0] == 0
    job.assert_finished()
    assert xarray.open_zarr(job.output, consolidated=True).sizes["sample"] == 2200


@pytest.mark.parametrize("moment", ["/eigenvectors-2-", r"/placed\.3$"])
def test_resuming_on_a_processor_that_picks_other_signs(
    job, killed, command, unbroken, monkeypatch, moment
):
    expected = GNRFMClustering.load(unbroken("svd"))
    killed(moment, route="svd")
    basis_of = eigen._orthonormal
    monkeypatch.setattr(eigen, "_orthonormal", lambda vectors: -basis_of(vectors))
    assert command(*job.arguments("--resume", route="svd"))[0] == 0
    found = GNRFMClustering.load(job.output)
    assert found.eigenvalues_ == pytest.approx(expected.eigenvalues_, abs=1e-3)
    assert score(expected.labels_.compute(), found.labels_.compute()).accuracy > 0.999
    assert (found.predict(job.data) == found.labels_.compute()).all()


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_resuming_a_finished_job_exports_its_own_labels(job, unbroken, command, suffix):
    shutil.copytree(unbroken("sparse"), job.output)
    table, expected = job.folder / f"labels.{suffix}", job.folder / f"expected.{suffix}"
    assert command("export", unbroken("svd"), table)[0] == 0
    assert command("export", job.output, expected)[0] == 0
    assert command(*job.arguments("--resume", "--export", table))[0] == 0
    assert table.read_bytes() == expected.read_bytes()
    table.write_text("id,label,my notes\r\n")
    assert command(*job.arguments("--resume", "--export", table))[0] == 2
    assert "my notes" in table.read_text()
