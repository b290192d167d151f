"""A job that cannot fit is refused before the work starts; --dry-run shows the plan."""

import re
import shutil
import warnings

import pytest
import zarr

from gnrfm_scale.cli.main import main
from gnrfm_scale.sizes import parse_size

pytestmark = pytest.mark.xdist_group("faults")

SIZE = r"([\d.e+]+ [kMGT]?B)"


@pytest.mark.parametrize("more", [(), ("--dry-run",)])
def test_too_little_memory(job, command, more):
    code, summary, log = command(*job.arguments("--memory-limit=100MB", *more))
    needed = re.search(f"needs {SIZE} of memory but may use 100 MB", summary["message"])[1]
    assert code == 3 and parse_size(needed) > 100e6 and "scan" not in log
    assert not list(job.folder.iterdir())


@pytest.mark.parametrize("more", [(), ("--dry-run",)])
def test_too_little_disk(job, command, tmp_path, more):
    # No chunk is written, so the store is tiny although its array is larger than the disk.
    n_samples = 4 * shutil.disk_usage(tmp_path).free // (1024 * 4)
    zarr.create_array(tmp_path / "big", shape=(n_samples, 1024), chunks=(4096, 1024), dtype="f4")
    every_sample = "--fit-samples", "none"  # so that the solver's state is in scratch
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        code, summary, log = command(
            "cluster", tmp_path / "big", job.output, "--n-clusters=4", *every_sample, *more
        )
    pattern = f"needs {SIZE} of disk for scratch {job.scratch}.* only {SIZE} is free"
    needed, free = map(parse_size, re.search(pattern, summary["message"]).groups())
    assert code == 3 and needed > free and "scan" not in log
    assert not list(job.folder.iterdir())


def test_dry_run_prints_the_plan_and_writes_nothing(job, capsys):
    job.output = job.folder / "new" / "out.zarr"
    assert main(list(map(str, job.arguments("--dry-run", "--memory-limit=1GB")))) == 0
    plan = capsys.readouterr().out
    for line in ["blocks: 5", "passes: 1 to scan", "route: sparse", "memory limit: 1 GB"]:
        assert f"\n{line}" in plan
    assert re.search(f"\nmemory: {SIZE}", plan) and re.search(f"\nscratch: {SIZE}", plan)
    assert f"\nscratch folder: {job.output}.scratch" in plan
    assert not list(job.folder.iterdir())


def test_dry_run_leaves_only_what_the_data_settles(job, command):
    plan = command("cluster", job.data, job.output, "--n-clusters=4", "--dry-run")[1]
    assert "auto" not in plan.values()
    assert (plan["route"], plan["fit_samples"]) == ("knn", plan["n_samples"])
    assert "mu_u" in plan["settled_by_the_data"]
    assert plan["process_bytes"] + max(plan["stage_bytes"].values()) <= plan["memory_bytes"]


def test_dry_run_judges_an_unfinished_run_and_leaves_it(job, killed, command):
    killed("/iteration-2$")
    assert "An unfinished run" in command(*job.arguments("--dry-run"))[1]["message"]
    assert (
        "--mu-u was" in command(*job.arguments("--dry-run", "--resume", "--mu-u=9"))[1]["message"]
    )
    assert command(*job.arguments("--dry-run", "--overwrite"))[0] == 0
    assert job.record("iteration-1").exists()


def test_dry_run_judges_a_finished_result_as_the_job_would(job, command):
    assert command(*job.arguments())[0] == 0
    assert command(*job.arguments("--dry-run", "--resume"))[0] == 0
    changed = job.arguments("--dry-run", "--resume", "--mu-u=9")
    assert "--mu-u was 2.0" in command(*changed)[1]["message"]
    assert command(*changed, "--overwrite")[0] == 0


def test_bad_parameters_leave_no_checkpoint_in_the_way(job, command):
    assert command(*job.arguments("--mu-u=1e9"))[0] == 2
    assert not list(job.folder.iterdir())
