import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from gnrfm_scale.solver.held import Held
from gnrfm_scale.solver.kernels import State, advance, replay
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.steps import Steps

BETAS = np.array([2.0, 4, 8, 8, 30, 60])


def samples_and_U(dtype, rank=6):
    """Some rows lie in the span of U, some near it and some far. One is zero, and one missing."""
    rng = np.random.default_rng(0)
    U = rng.standard_normal((40, rank)) * np.geomspace(5, 0.05, rank)
    raw = rng.standard_normal((150, rank)) @ U.T
    raw += np.repeat([0, 1e-4, 1], 50)[:, None] * rng.standard_normal(raw.shape)
    raw[7], raw[8, 3] = 0, np.nan
    return raw.astype(dtype), U.astype(dtype)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("rank", [6, 40])
@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize(("dtype", "atol"), [("f4", 2e-5), ("f8", 1e-7)])
def test_held_steps_equal_ordinary_ones(dtype, atol, centred, rank, form):
    raw, U = samples_and_U(dtype, rank)
    shift = (np.linspace(-1, 1, 40), np.linspace(1, 2, 40)) if centred else ()
    prepare, held = Preparation(np.dtype(dtype), True, *shift), Held(U, 0.7, BETAS)
    X, norms = prepare.with_norms(raw)
    state, residuals = State.start(X.shape, X.dtype), []
    for step in held:
        residuals.append(advance(X, state, step).squared_residual)
    _, V, errors = replay(X, held)

    solved, squared_residuals = held.run(prepare, form(raw), with_V=True)
    energy = solved.residual.energy
    assert errors.max() > 1e-3 or rank == 40
    assert_allclose(solved.errors, errors, atol=atol)
    assert_allclose(solved.V, V, atol=atol * 5)
    assert_allclose(solved.norms, norms, rtol=atol)
    assert_allclose(np.sqrt(squared_residuals), np.sqrt(residuals), atol=atol * 5)
    assert energy == pytest.approx(np.square(X).sum())


def test_held_steps_give_the_same_errors_as_ordinary_ones():
    raw, U = samples_and_U("f8")
    held, prepare = Held(U, 0.7, BETAS), Preparation(np.dtype("f8"), True)
    steps = Steps(held.first(4), list(held)[4:])
    expected = steps.solve(prepare, raw).errors
    assert_allclose(Steps(held, []).solve(prepare, raw).errors, expected, atol=1e-12)
