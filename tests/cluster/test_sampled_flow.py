"""U from a sample, dense or sparse, gives the same bits on workers as on threads."""

import numpy as np
import pytest
import scipy.sparse
from distributed import Client
from jobs import COLUMNS, DATA, assert_same_bits

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.pipeline import fit_sample

pytestmark = pytest.mark.xdist_group("cluster")


def counts():
    rng = np.random.default_rng(0)
    topics = rng.dirichlet(np.full(2100, 0.02), 4)
    return scipy.sparse.csr_array(rng.poisson(60 * topics[np.arange(900) % 4]).astype(np.uint8))


@pytest.mark.parametrize(
    ("make", "fit_samples"), [(lambda: DATA.draw().X, "auto"), (counts, "auto"), (counts, None)]
)
def test_workers_give_the_bits_of_threads(cluster, monkeypatch, make, fit_samples):
    monkeypatch.setattr(fit_sample, "_FEWEST_ROWS", 300)
    monkeypatch.setattr(fit_sample, "_MOST_ROWS", 300)
    X = make()
    model = GNRFMClustering(
        4, max_rank=12, n_landmarks=200, block_size=400, fit_samples=fit_samples
    )

    def columns():
        model.fit(X)
        return {name: getattr(model, f"{name}_") for name in COLUMNS}

    expected = columns()
    with Client(cluster.address):
        assert_same_bits(columns(), expected)
        assert (model.predict(X) == expected["labels"]).all()
    assert model.history_[0]["samples"] == (300 if fit_samples else X.shape[0])
