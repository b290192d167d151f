import numpy as np
import pandas as pd
import pytest

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.cli.main import main
from gnrfm_scale.synthetic import Subspaces


@pytest.fixture(scope="package")
def draw():
    return Subspaces([30, 20, 25], 20, dimension=2, noise=0.01).draw()


@pytest.fixture(scope="package")
def fitted(draw):
    return GNRFMClustering(3).fit(draw.X)


@pytest.fixture(scope="package")
def table(draw, tmp_path_factory):
    """Markup and formulas in every text. Sample 3 is incomplete and sample 40 is noise."""
    X = draw.X.copy()
    X[3, 0] = np.nan
    X[40] = np.random.default_rng(0).standard_normal(20)
    ids = pd.Index([f"<script>$\\bad{{{i}$</script>" for i in range(len(X))], name="id")
    path = tmp_path_factory.mktemp("report") / "<u>data & $x^$.parquet"
    pd.DataFrame(X, ids, [f"<u>{i}" for i in range(20)]).to_parquet(path)
    return path


@pytest.fixture(scope="package")
def store(table):
    path = table.parent / "out.zarr"
    GNRFMClustering(3, missing="skip", block_size=32, output=path).fit(table)
    return path


@pytest.fixture(scope="package")
def predictions(store, draw):
    new, path = store.parent / "new.npy", store.parent / "new.zarr"
    np.save(new, draw.X[:30])
    assert main(["predict", str(store), str(new), str(path), "--quiet"]) == 0
    return path
