import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from gnrfm_scale.io.location import Location
from gnrfm_scale.synthetic import Subspaces


def test_it_is_the_papers_construction():
    draw = Subspaces([100] * 4, 200, noise=0.1).draw()
    clean = draw.X - draw.noise
    assert [np.linalg.matrix_rank(clean[draw.labels == k], tol=1e-9) for k in range(4)] == [5] * 4
    assert np.linalg.matrix_rank(clean, tol=1e-9) == 20
    assert draw.corrupted.mean() == 0.2
    assert_array_equal(draw.noise.any(axis=1), draw.corrupted)
    relative = np.linalg.norm(draw.noise, axis=1) / np.linalg.norm(clean, axis=1)
    assert relative[draw.corrupted].mean() == pytest.approx(0.1 * np.sqrt(200), rel=0.03)


def test_the_store_holds_what_any_range_draws(tmp_path):
    data = Subspaces([1000] * 3, 3000, dtype="float32")
    data.write(Location.of(tmp_path / "data.zarr"))
    group, draw = zarr.open_group(tmp_path / "data.zarr", mode="r"), data.draw(777, 2345)
    for name in ("X", "labels", "corrupted"):
        assert_array_equal(group[name][777:2345], getattr(draw, name))
