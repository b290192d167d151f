import tracemalloc
from functools import cache, partial

import cvxpy as cp
import numpy as np
import pytest
from paper.baselines.closed_form import closed_form
from paper.baselines.hmfalm import hmfalm
from paper.baselines.irls import irls
from paper.baselines.ladmap import ladmap
from paper.baselines.limits import Limits, OutOfTimeError
from paper.baselines.segmentation import segment

from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.metrics import score
from gnrfm_scale.synthetic import Subspaces

ITERATIVE = {"HMFALM": hmfalm, "LADMAP": ladmap, "IRLS": irls}
SOLVERS = {name: partial(solver, mu=10.0) for name, solver in ITERATIVE.items()}
SOLVERS["closed form"] = closed_form
every_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
every_iterative = pytest.mark.parametrize("solver", ITERATIVE.values(), ids=ITERATIVE)


@pytest.fixture(autouse=True)
def one_thread():
    with single_threaded_blas():
        yield


@pytest.fixture(scope="module")
def clean():
    return Subspaces([30] * 3, 40, dimension=4, noise=0).draw()


@cache
def convex_optimum(n_features, mu):
    samples = Subspaces([6] * 3, n_features, dimension=2, noise=0.1).draw().X
    X, Z = samples.T, cp.Variable((len(samples),) * 2)
    problem = cp.Problem(cp.Minimize(cp.normNuc(Z) + mu * cp.sum(cp.norm(X - X @ Z, axis=0))))
    problem.solve(cp.SCS, eps=1e-8)
    assert problem.status == cp.OPTIMAL
    return samples, Z.value, problem.value


@pytest.mark.parametrize("solver", [ladmap, irls])
@pytest.mark.parametrize("n_features", [10, 30])
@pytest.mark.parametrize("mu", [0.3, 1.0])
def test_reaches_the_convex_optimum(solver, n_features, mu):
    samples, best_Z, best_value = convex_optimum(n_features, mu)
    found = solver(samples, mu)
    X, Z = samples.T, found.P @ found.V
    value = np.linalg.norm(Z, "nuc") + mu * np.linalg.norm(X - X @ Z, axis=0).sum()
    assert found.converged
    assert value == pytest.approx(best_value, rel=1e-3)
    # The objective is nearly flat in some directions, so Z is held less tightly.
    assert np.linalg.norm(Z - best_Z) < 0.03 * np.linalg.norm(best_Z)


@every_solver
def test_clean_data_gives_the_projector_on_its_row_space(solve, clean):
    found = solve(clean.X)
    assert found.converged
    np.testing.assert_allclose(found.P @ found.V, clean.X @ np.linalg.pinv(clean.X), atol=1e-3)
    assert score(clean.labels, segment(found.P, found.V, 3)).accuracy == 1


@pytest.mark.parametrize("dimension", [3, 4, 5])
def test_hmfalm_finds_a_rank_between_its_strides(dimension):
    draw = Subspaces([60] * 4, 60, dimension, noise=0.02).draw()
    found = hmfalm(draw.X, mu=0.2)
    assert len(found.V) == 4 * dimension
    errors = np.linalg.norm(draw.X - (found.P @ found.V).T @ draw.X, axis=1)
    assert errors[draw.corrupted].min() > errors[~draw.corrupted].max()


def test_ladmap_gives_zero_where_errors_cost_less(clean):
    assert ladmap(clean.X, mu=1e-4).V.shape == (0, len(clean.X))


@every_solver
def test_a_large_input_is_refused_with_both_numbers(solve):
    huge = np.broadcast_to(1.0, (10**8, 1000))
    with pytest.raises(ResourceError, match=r"needs \S+ TB of memory but may use 2 GB"):
        solve(huge, limits=Limits(memory=2 * 10**9))


@every_solver
@pytest.mark.parametrize("shape", [(150, 20), (20, 300), (60, 60)])
def test_the_projected_memory_covers_the_peak(solve, shape):
    samples = np.random.default_rng(0).standard_normal(shape)
    if solve is not closed_form:
        solve = partial(solve, max_iter=30)
    solve(samples[:5])  # whatever is loaded on first use
    tracemalloc.start()
    try:
        solve(samples)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    with pytest.raises(ResourceError):
        solve(samples, limits=Limits(memory=peak))


@every_solver
def test_stops_when_the_time_is_used_up(solve, clean):
    with pytest.raises(OutOfTimeError):
        solve(clean.X, limits=Limits(cpu_seconds=0))


@every_iterative
def test_says_when_it_stopped_early(solver):
    samples = Subspaces([20] * 3, 30, dimension=2, noise=0.1).draw().X
    assert not solver(samples, 0.2, max_iter=1).converged


@every_solver
@pytest.mark.parametrize("samples", [np.ones(4), np.zeros((4, 3)), np.full((4, 3), np.nan)])
def test_bad_samples_are_refused(solve, samples):
    with pytest.raises(InputError, match="The samples must"):
        solve(samples)


@every_iterative
@pytest.mark.parametrize("mu", [0, -1, np.nan])
def test_mu_must_be_positive(solver, mu, clean):
    with pytest.raises(InputError, match="mu must be"):
        solver(clean.X, mu)


@pytest.mark.parametrize("unit", [1e4, 1e-2])
def test_irls_reaches_the_optimum_in_any_units(unit):
    samples, best_Z, _ = convex_optimum(10, 0.3)
    found = irls(unit * samples, 0.3 / unit)
    assert np.linalg.norm(found.P @ found.V - best_Z) < 0.03 * np.linalg.norm(best_Z)


def test_irls_does_not_stop_while_the_smoothing_is_large():
    """Many samples with one strong direction start from a large ε, where Z hardly moves."""
    samples = np.random.default_rng(0).standard_normal((150, 3)) + 2
    found = irls(samples, mu=5.0, tol=1e-3)
    np.testing.assert_allclose(found.P @ found.V, samples @ np.linalg.pinv(samples), atol=1e-6)
