from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from sklearn.feature_extraction.text import TfidfTransformer

from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import ArraySource
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.scan import moments_block, scan
from gnrfm_scale.solver.weighting import Weighting


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f4", 1e-30), ("f4", 1e30), ("f8", 1e-200), ("f8", 1e200), ("f8", 1)]
)
def test_unit_norm_at_any_scale(dtype, scale):
    raw = (np.array([[3.0, 4.0], [0, 0], [1, np.nan], [np.inf, 1]]) * scale).astype(dtype)
    X, norms = Preparation(np.dtype(dtype), normalize=True).with_norms(raw)
    assert_allclose(X, [[0.6, 0.8], [0, 0], [0, 0], [0, 0]], rtol=1e-6)
    assert_allclose(norms, [5 * scale, 1, np.nan, np.nan], rtol=1e-6)
    for rows in (raw, csr_array(raw)):
        product, found = Preparation(np.dtype(dtype), normalize=True).project(rows, np.eye(2))
        assert_allclose(product, X, rtol=1e-6)
        assert_allclose(found, norms, rtol=1e-6)


@pytest.mark.parametrize("sparse", [False, True])
def test_scan_keeps_its_digits_under_a_large_offset_and_leaves_out_missing_samples(sparse):
    X = 1e9 + np.random.default_rng(0).standard_normal((100, 4))
    X[:, 2], X[::2, 3] = 0.125 if sparse else 0.1, 0
    X[[41, 77], 1] = np.nan, -np.inf
    engine = Engine(ArraySource(X), Plan(100, 7, 1, 0, 0, sparse=sparse), MemoryScratch())
    scanned, sums = scan(engine, partial(moments_block, Preparation(X.dtype, False)))
    complete, moments = np.delete(X, [41, 77], axis=0), sums["moments"]
    assert_array_equal([scanned.n_missing, scanned.first_missing], [2, 41])
    assert_array_equal(scanned.frequencies, [98, 98, 98, 48])
    assert scanned.n_usable == 98 and not scanned.has_negative
    assert_allclose(moments.mean, complete.mean(axis=0), rtol=1e-14)
    assert_allclose(moments.variance[[0, 1, 3]], complete.var(axis=0)[[0, 1, 3]], rtol=1e-6)
    assert moments.variance[2] == 0


def counts(dtype):
    raw = np.random.default_rng(0).poisson(0.4, (700, 300)).astype(dtype)
    raw[5] = 0
    return raw


def weighting(kind, raw):
    return Weighting.of(kind, len(raw), np.count_nonzero(raw, axis=0))


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, csr_array])
@pytest.mark.parametrize("dtype", ["u1", "f2", "f4"])
@pytest.mark.parametrize("kind", ["none", "log", "tfidf"])
@pytest.mark.parametrize(("normalize", "centred"), [(True, True), (True, False), (False, True)])
def test_projecting_equals_preparing_and_multiplying(normalize, centred, kind, dtype, form):
    raw, rng = (
        counts("f4" if (dtype, form) == ("f2", csr_array) else dtype),
        np.random.default_rng(1),
    )
    if raw.dtype.kind == "f":
        raw[9, 2], raw[10, 4] = np.nan, np.inf
    mean, scale = (rng.random(300), 1 + rng.random(300)) if centred else (None, None)
    prepare = Preparation(np.dtype("f4"), normalize, mean, scale, weighting(kind, raw))
    matrix = rng.standard_normal((300, 5))
    X, norms = prepare.with_norms(raw.astype("f4"))
    product, found = prepare.project(form(raw), matrix)
    assert product.dtype == np.float32
    assert_allclose(product, X @ matrix, atol=1e-5 * np.abs(product).max())
    assert_allclose(found, norms, rtol=1e-5)


def test_the_weightings_are_the_usual_ones():
    raw = counts("f8")
    tfidf, log = (
        Preparation(raw.dtype, k == "tfidf", weighting=weighting(k, raw)) for k in ("tfidf", "log")
    )
    assert_allclose(tfidf(raw), TfidfTransformer(sublinear_tf=True).fit_transform(raw).toarray())
    assert_allclose(log(raw), np.log1p(1e4 * raw / np.maximum(raw.sum(axis=1, keepdims=True), 1)))


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("kind", ["log", "tfidf"])
def test_a_weighting_refuses_negative_values(kind, form):
    raw = counts("f8")
    raw[3, 3] = -2
    with pytest.raises(InputError, match="is for counts.*negative values"):
        Preparation(raw.dtype, True, weighting=weighting(kind, raw)).project(form(raw), np.eye(300))
