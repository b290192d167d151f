"""The default flow: U from a sample, then V and E for every sample."""

import itertools
import shutil
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.errors import InputError
from gnrfm_scale.metrics import score
from gnrfm_scale.pipeline import fit_sample
from gnrfm_scale.solver.extension import Extension
from gnrfm_scale.solver.kernels import replay
from gnrfm_scale.synthetic import Subspaces

DRAW = Subspaces([400] * 4, 30, dimension=3, noise=0.1, corrupted=0.3).draw()
N, SIZE = len(DRAW.X), 400
QUICK = {"n_clusters": 4, "n_landmarks": 200}


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(fit_sample, "_FEWEST_ROWS", SIZE)
    monkeypatch.setattr(fit_sample, "_MOST_ROWS", SIZE)


def replayed(fitted, X):
    """The residual of all samples and their ‖e‖, from the model's steps as ordinary ones."""
    model = fitted._result.model
    X, steps = model.prepare(X), list(model.steps)
    state, V, errors = replay(X, steps)
    return np.linalg.norm(V @ steps[-1].U.T + state.E - X) / np.linalg.norm(X), errors


def counted(X, n_chunks=4, change=lambda rows, number: rows):
    calls = itertools.count()

    def load(rows):
        return change(rows, next(calls) // n_chunks)

    chunks = [
        da.from_delayed(dask.delayed(load)(rows), rows.shape, rows.dtype)
        for rows in np.split(X, n_chunks)
    ]
    return da.concatenate(chunks), lambda: next(calls) / n_chunks


@pytest.mark.parametrize("fit_samples", ["auto", 300])
@pytest.mark.parametrize("beta_schedule", ["geometric", "adaptive"])
def test_the_residual_and_the_outlier_scores_are_those_of_all_samples(beta_schedule, fit_samples):
    fitted = GNRFMClustering(**QUICK, beta_schedule=beta_schedule, fit_samples=fit_samples)
    residual, errors = replayed(fitted.fit(DRAW.X), DRAW.X)
    *early, last = fitted.history_
    assert {entry["samples"] for entry in early} == {SIZE if fit_samples == "auto" else 300}
    assert last["samples"] == N and last["residual"] == pytest.approx(residual) and residual < 1e-3
    assert_allclose(fitted.outlier_score_, errors, atol=1e-6)
    assert score(DRAW.labels, fitted.labels_).accuracy > 0.97
    assert_array_equal(fitted.predict(DRAW.X), fitted.labels_)


def misleading():
    """The sample is free of noise, and the other rows are not."""
    X = Subspaces([400] * 4, 30, dimension=3, noise=0).draw().X
    unseen = np.delete(np.arange(N), Sample(N, SIZE, 0, "fit").positions(0, N))
    X[unseen] += 0.003 * np.random.default_rng(0).standard_normal((N - SIZE, 30))
    return X


@pytest.mark.parametrize("affinity", ["auto", "abs-knn", "sparse"])
def test_full_iterations_follow_where_the_sample_misleads(tmp_path, affinity):
    X = misleading()
    fitted = GNRFMClustering(**QUICK, affinity=affinity, mu_u=1e-3, mu_v=1e-3, block_size=500)
    fitted.fit(X).save(tmp_path / "result.zarr")
    full = [entry["residual"] for entry in fitted.history_ if entry["samples"] == N]
    assert len(full) > 1 and full[0] > 1e-3 > full[-1]
    residual, errors = replayed(GNRFMClustering.load(tmp_path / "result.zarr"), X)
    assert full[-1] == pytest.approx(residual)
    assert_allclose(fitted.outlier_score_, errors, atol=1e-6)
    steps = fitted._result.model.steps
    assert not np.array_equal(steps.held.U, steps.free[-1].U)
    stored = [it.name for it in (tmp_path / "result.zarr/model").glob("*_U")]
    assert len(stored) == 1 + len(steps.free)
    assert_array_equal(fitted.predict(X), fitted.labels_)


@pytest.mark.parametrize("step", ["final_factors", "holds"])
def test_a_job_that_is_stopped_as_its_sample_misleads_keeps_no_graph_of_the_old_U(
    tmp_path, monkeypatch, step
):
    def stop(*_):
        raise KeyboardInterrupt

    settings = QUICK | {"mu_u": 1e-3, "mu_v": 1e-3, "block_size": 500}
    job = GNRFMClustering(**settings, affinity="abs-knn", output=tmp_path / "out.zarr", resume=True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Extension, step, stop)
        job.fit(misleading())
    # With weights the residual is measured before any graph is made.
    weights = np.ones(N)
    expected = GNRFMClustering(**settings, affinity="abs-knn").fit(misleading(), None, weights)
    assert expected.history_[-2]["samples"] == N
    assert_allclose(job.fit(misleading()).eigenvalues_, expected.eigenvalues_, atol=1e-9)
    assert_array_equal(job.labels_, expected.labels_)


@pytest.mark.parametrize("max_iter", [1, 3])
def test_max_iter_bounds_the_history(max_iter):
    with pytest.warns(ConvergenceWarning):
        fitted = GNRFMClustering(**QUICK, max_iter=max_iter, tol=1e-9).fit(DRAW.X)
    assert fitted.n_iter_ == max_iter and fitted.history_[-1]["samples"] == N


@pytest.mark.parametrize("normalize", [True, False])
def test_the_weights_mean_what_they_do_on_all_samples(normalize):
    sampled, whole = (
        GNRFMClustering(**QUICK, normalize=normalize, fit_samples=size).fit(DRAW.X)
        for size in ("auto", None)
    )
    for name in ("mu_u", "mu_v", "ridge", "beta"):
        assert sampled.params_[name] == pytest.approx(whole.params_[name], rel=0.5)
    given = GNRFMClustering(**whole.params_ | {"fit_samples": "auto"}).fit(DRAW.X)
    sizes = [np.linalg.norm(list(it._result.model.steps)[-1].U) for it in (given, whole)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.1) and given.rank_ == whole.rank_
    assert_array_equal(
        GNRFMClustering(**sampled.params_).fit(DRAW.X).embedding_, sampled.embedding_
    )


@pytest.mark.parametrize("in_memory", [True, False])
def test_the_factors_have_the_same_bits_for_any_block_size(monkeypatch, in_memory):
    def U(block_size):
        fitted = GNRFMClustering(**QUICK, standardize=True, block_size=block_size).fit(DRAW.X)
        return fitted._result.model.steps.held.U

    expected = U(None)
    if not in_memory:
        monkeypatch.setattr(fit_sample, "_MOST_VALUES_IN_MEMORY", 0)
    assert_array_equal(U(77), expected)


def test_mostly_empty_data_still_gives_a_full_sample():
    X = np.zeros((20 * N, 30))
    X[::20], X[1::20] = DRAW.X, np.nan
    fitted = GNRFMClustering(4, missing="skip").fit(X)
    assert fitted.history_[0]["samples"] > 0.8 * SIZE
    assert score(DRAW.labels, fitted.labels_[::20]).accuracy > 0.97


@pytest.mark.parametrize(
    ("n", "options", "reads"),
    [(N, {}, 2), (SIZE, {}, 2), (N, {"fit_samples": 300}, 3), (N, {"affinity": "cosine"}, 3)],
)
def test_a_lazy_input_is_computed_as_often_as_the_plan_says(command, tmp_path, n, options, reads):
    X = DRAW.X[:: N // n]
    np.save(tmp_path / "in.npy", X)
    arguments = tmp_path / "in.npy", tmp_path / "out.zarr", "--n-clusters=4", "--dry-run"
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    assert command("cluster", *arguments, *flags)[1]["reads"] == reads
    lazy, count = counted(X)
    fitted = GNRFMClustering(**QUICK, **options).fit(lazy)
    assert count() == reads
    assert_array_equal(fitted.embedding_, GNRFMClustering(**QUICK, **options).fit(X).embedding_)
    lazy, count = counted(X)
    fitted.predict(lazy)
    assert count() == 1


def test_a_disk_with_no_room_for_the_drawn_rows_costs_a_read(command, tmp_path, monkeypatch):
    np.save(tmp_path / "in.npy", DRAW.X)
    arguments = "cluster", tmp_path / "in.npy", tmp_path / "out.zarr", "--n-clusters=4", "--dry-run"
    roomy = command(*arguments)[1]
    free = roomy["scratch_bytes"] + roomy["output_bytes"] - DRAW.X.nbytes // 2
    usage = shutil.disk_usage(tmp_path)._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert (roomy["reads"], command(*arguments)[1]["reads"]) == (2, 3)


@pytest.mark.parametrize("fit_samples", ["auto", 300, None])
def test_an_input_that_changes_between_passes_is_refused(fit_samples):
    lazy, _ = counted(DRAW.X, change=lambda rows, number: rows[::-1] if number else rows)
    with pytest.raises(InputError, match="changed between passes: samples 0 to 1599"):
        GNRFMClustering(**QUICK, fit_samples=fit_samples).fit(lazy)


def test_a_job_on_threads_does_not_import_distributed(tmp_path):
    np.save(tmp_path / "in.npy", DRAW.X[::20])
    program = """
import sys
from gnrfm_scale.cli.main import main
assert main(["cluster", "in.npy", "out.zarr", "--n-clusters=4", "--memory-limit=1GB"]) == 0
assert "distributed" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
