import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.io.source import ArraySource
from gnrfm_scale.solver.prepare import Preparation, scan


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f4", 1e-30), ("f4", 1e30), ("f8", 1e-200), ("f8", 1e200), ("f8", 1)]
)
def test_unit_norm_at_any_scale(dtype, scale):
    raw = (np.array([[3.0, 4.0], [0, 0], [1, np.nan], [np.inf, 1]]) * scale).astype(dtype)
    X, norms = Preparation(np.dtype(dtype), normalize=True).with_norms(raw)
    assert_allclose(X, [[0.6, 0.8], [0, 0], [0, 0], [0, 0]], rtol=1e-6)
    assert_allclose(norms, [5 * scale, 1, np.nan, np.nan], rtol=1e-6)


def test_scan_keeps_its_digits_under_a_large_offset_and_leaves_out_missing_samples():
    X = 1e9 + np.random.default_rng(0).standard_normal((100, 3))
    X[:, 2] = 0.1
    X[[41, 77], 1] = np.nan, -np.inf
    scanned = scan(Engine(ArraySource(X), Plan(100, 7, 1, 0, 0), MemoryScratch()))
    complete = np.delete(X, [41, 77], axis=0)
    assert_array_equal([scanned.n_missing, scanned.first_missing], [2, 41])
    assert_allclose(scanned.mean, complete.mean(axis=0), rtol=1e-14)
    assert_allclose(scanned.variance[:2], complete.var(axis=0)[:2], rtol=1e-6)
    assert scanned.variance[2] == 0
