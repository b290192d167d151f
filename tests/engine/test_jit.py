import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

from gnrfm_scale.jit import compiled

FACTOR = 2


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def scaled(value):
    return FACTOR * value


def negated(value):
    return -value


def outer(value):
    return inner(value)


inner = None


def outcome(function, value):
    """The result in a new process, as it were, and whether that took the code from the cache."""
    dispatcher = compiled(function)
    return dispatcher(value), bool(dispatcher.stats.cache_hits)


@pytest.mark.parametrize(
    "harm", [lambda _: b"", lambda data: data[:1000] + bytes(500) + data[1500:]]
)
def test_a_damaged_cache_is_rebuilt(tmp_path, harm):
    assert outcome(scaled, 2) == (4, False)
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(harm(path.read_bytes()))
    assert [outcome(scaled, 2) for _ in range(2)] == [(4, False), (4, True)]


def test_first_jobs_that_do_not_see_each_other_write_different_files(tmp_path):
    written = {}
    for value in (2, 0.25):
        outcome(scaled, value)
        (path,) = (it for it in tmp_path.rglob("*") if it.is_file())
        written[path] = path.read_bytes()
        path.unlink()
    for path, content in written.items():
        path.write_bytes(content)
    assert [outcome(scaled, value) for value in (2, 0.25)] == [(4, True), (0.5, True)]


def test_a_change_to_what_is_compiled_in_is_noticed(monkeypatch):
    for function, factor, expected in ((scaled, 2, 10), (scaled, 3, 15), (negated, 3, -5)):
        monkeypatch.setitem(globals(), "FACTOR", factor)
        monkeypatch.setitem(globals(), "inner", compiled(function))
        assert outcome(outer, 5) == (expected, False)
    assert outcome(outer, 5) == (-5, True)


def test_a_numba_with_other_internals_only_compiles_again(monkeypatch):
    monkeypatch.setattr(caching.Cache, "__init__", lambda *_: None)
    assert [outcome(scaled, 2) for _ in range(2)] == [(4, False)] * 2


def test_a_job_runs_with_compilation_turned_off(tmp_path):
    y = np.arange(60) % 3
    np.save(tmp_path / "in.npy", np.eye(3, 8)[y] + 0.1 * np.random.default_rng(0).random((60, 8)))
    command = "-m gnrfm_scale cluster in.npy r.zarr --n-clusters 3 --affinity knn --export out.csv"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, *command.split()], cwd=tmp_path, env=environment, check=True)
    labels = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=1)
    assert len(set(labels)) == len(set(zip(labels, y, strict=True))) == 3
