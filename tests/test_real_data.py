import dense
import numpy as np
import pytest
import zarr

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.metrics import score
from gnrfm_scale.synthetic import Subspaces

PAPER = dense.PAPER | {"ridge": 0, "affinity": "svd"}


@pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning")
@pytest.mark.parametrize(
    ("parameters", "floor", "stride"),
    [
        pytest.param(PAPER | {"mu_u": 0.005, "mu_v": 3}, 0.963, 1, marks=pytest.mark.slow),
        ({}, 0.95, 4),
        pytest.param({}, 0.95, 1, marks=pytest.mark.slow),
    ],
)
def test_hopkins155(real_data, parameters, floor, stride):
    data, accuracies = real_data("hopkins155"), []
    for key in sorted(key for key in data if key.endswith("__X"))[::stride]:
        y = data[key[:-1] + "y"]
        labels = GNRFMClustering(len(set(y)), **parameters).fit_predict(data[key])
        accuracies.append(score(y, labels).accuracy)
    assert len(accuracies) == 156 // stride
    assert np.mean(accuracies) >= floor


def test_heavy_noise_with_the_papers_parameters():
    estimator = GNRFMClustering(20, mu_u=1, mu_v=50, **PAPER)
    draws = [Subspaces([25] * 20, 500, noise=0.2, seed=seed).draw() for seed in range(3)]
    # In the third draw one outlier's eigenvector outranks a cluster's.
    assert min(score(d.labels, estimator.fit_predict(d.X)).accuracy for d in draws) >= 0.95


def test_faces_through_the_command_line_at_any_scale_or_size(real_data, command, tmp_path):
    data = real_data("yaleb10_48x42")
    X, y = data["X"], data["y"]
    zarr.create_array(tmp_path / "faces.zarr", data=X, chunks=(100, 500))
    summary = command("cluster", tmp_path / "faces.zarr", tmp_path / "out.zarr", "--n-clusters=10")[
        1
    ]
    plain = score(y, zarr.open_group(tmp_path / "out.zarr")["labels"][:]).accuracy
    assert plain >= 0.8
    assert summary["warnings"] == []
    for changed in (1e-6 * X, 1e6 * X, X.astype(np.float32), np.tile(X, (12, 1))):
        labels = GNRFMClustering(10).fit_predict(changed)
        assert score(np.resize(y, len(labels)), labels).accuracy == pytest.approx(plain, abs=0.03)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "best_peer"),
    [("coil20", 0.814), ("usps", 0.948), pytest.param("pie10_32x32", 0.62, marks=pytest.mark.slow)],
)
def test_defaults_beat_the_best_peer(real_data, name, best_peer):
    data = real_data(name)
    labels = GNRFMClustering(len(set(data["y"]))).fit_predict(data["X"])
    assert score(data["y"], labels).accuracy > best_peer
