import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse import block_diag, csr_array
from scipy.sparse.linalg import ArpackNoConvergence

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.partition.kmeans import partition_sample
from gnrfm_scale.spectral import nystrom


def islands(sizes):
    rng = np.random.default_rng(0)
    parts = [rng.random((size, size)) < 0.1 for size in sizes]
    return csr_array(block_diag([(part | part.T).astype(float) for part in parts]))


def dense_values(W, count):
    scale = W.sum(axis=1) ** -0.5
    return np.linalg.eigvalsh(W.toarray() * np.outer(scale, scale))[::-1][:count]


def test_a_repeated_eigenvalue_is_found_every_time_largest_piece_first():
    W = islands([100, 300, 150, 200])
    values, vectors, n_pieces = nystrom.graph_eigenpairs(W, 7, seed=0)
    assert n_pieces == 4
    assert_allclose(values, dense_values(W, 7), atol=1e-8)
    assert np.count_nonzero(vectors[:, :4], axis=0).tolist() == [300, 200, 150, 100]


def test_the_block_method_takes_over_when_arpack_fails(monkeypatch):
    def fail(*_, **__):
        raise ArpackNoConvergence("no convergence", [], [])

    monkeypatch.setattr(nystrom, "eigsh", fail)
    W = islands([400, 300])
    assert_allclose(nystrom.graph_eigenpairs(W, 5, seed=0)[0], dense_values(W, 5), atol=1e-6)


def test_an_empty_cluster_does_not_lower_confidence():
    embedding = np.eye(4)[[0, 0, 1, 1, 1]]
    confidence = (
        partition_sample(embedding, np.ones(4), 4, seed=0).assign(Placement(embedding)).confidence
    )
    assert_allclose(confidence, 1, atol=1e-6)
