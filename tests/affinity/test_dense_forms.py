import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.affinity.svd import QuadraticEmbedder
from gnrfm_scale.metrics import score
from gnrfm_scale.synthetic import Subspaces

pytestmark = pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning")
SOLVER = dense.PAPER | {"mu_u": 0.2, "mu_v": 3.0}


def fit_both(n_per_class, n_features, ridge, **parameters):
    X = Subspaces([n_per_class] * 3, n_features, dimension=2, noise=0.1, corrupted=1).draw().X
    settings = {key: value for key, value in SOLVER.items() if key != "normalize"}
    last = dense.alm(X.T, **settings)[-1]
    fitted = GNRFMClustering(3, ridge=ridge, **SOLVER, **parameters).fit(X)
    return fitted, dense.representation(X.T, last.U, last.V, ridge)


def assert_same_embedding(fitted, W):
    values, vectors = dense.walk_eigenpairs(W, 3)
    assert_allclose(fitted.eigenvalues_[:3], values, atol=1e-8)
    # The embedding is stored as float32.
    assert subspace_angles(fitted.embedding_[:, :3].astype(float), vectors).max() < 1e-5


shapes = {
    "n_per_class": st.integers(10, 40),
    "n_features": st.integers(8, 50),
    "ridge": st.sampled_from([0, 0.5]),
    "block_size": st.integers(9, 130),
}


@settings(max_examples=10)
@given(**shapes, n_landmarks=st.sampled_from([20, 1000]))
def test_svd_route_is_algorithm_3(**case):
    fitted, Z = fit_both(affinity="svd", **case)
    streamed = case["n_landmarks"] < len(Z)
    assert isinstance(fitted._result.model.eigenmap.embedder, QuadraticEmbedder) == streamed
    assert_same_embedding(fitted, dense.svd_affinity(Z))


@settings(max_examples=10)
@given(**shapes, n_neighbors=st.integers(12, 25))
def test_sparse_route_is_the_cut_symmetric_z(**case):
    fitted, Z = fit_both(affinity="sparse", **case)
    assert_same_embedding(fitted, dense.sparse_affinity(Z, case["n_neighbors"]))


def test_sparse_route_with_lanczos():
    fitted, Z = fit_both(250, 12, 0.5, affinity="sparse", n_neighbors=100)
    assert_same_embedding(fitted, dense.sparse_affinity(Z, 100))


@pytest.mark.parametrize("affinity", ["sparse", "auto"])
def test_nystrom_extension_labels_the_other_samples(affinity):
    draw = Subspaces([500] * 4, 40, dimension=3).draw()
    fitted = GNRFMClustering(4, affinity=affinity, n_landmarks=200, block_size=333).fit(draw.X)
    assert score(draw.labels, fitted.labels_).accuracy > 0.99
    assert np.isfinite(fitted.embedding_).all()
